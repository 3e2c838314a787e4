"""The cube: the detection efficiency on a grid of energy, Xmax, arrival direction and core position.

This package cuts the cube into chunks, computes one chunk at a time, and keeps the chunks in a zarr folder, the
store.
"""
