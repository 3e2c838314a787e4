"""From efficiencies to sky maps, circles and apertures. No files, and no workers."""
