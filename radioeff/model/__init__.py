"""The physics, in plain NumPy. No numba, dask, xarray or files."""
