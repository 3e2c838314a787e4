"""The compiled twin of the plain model. Each kernel is tested against it."""
