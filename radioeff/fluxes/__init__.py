"""This package turns apertures into an exposure, selects events with the same cuts, and computes their flux."""
