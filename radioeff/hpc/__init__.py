"""This package runs tasks on threads, on local processes, in batch jobs or on the user's own dask cluster."""
