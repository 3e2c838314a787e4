"""The public calls that compute an efficiency cube and reduce it to apertures."""
