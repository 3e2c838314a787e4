"""The physics of showers, antennas and triggers, in plain NumPy. It uses no numba, dask, xarray or files."""
