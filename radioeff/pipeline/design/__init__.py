"""The public calls for planning an array: rates, scans and optimised layouts."""
