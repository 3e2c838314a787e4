"""For planning an array: rates over all cores, scans, and better layouts."""
