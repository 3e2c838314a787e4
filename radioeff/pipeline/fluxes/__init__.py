"""This package holds the public calls that lead from an aperture to an exposure and a flux."""
