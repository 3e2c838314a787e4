"""Antenna layouts."""
