"""Delimited tables in, and result tables out."""
