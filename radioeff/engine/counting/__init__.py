"""The exact method: kernels that compute the probability of enough hits, from the geometry to the result."""
