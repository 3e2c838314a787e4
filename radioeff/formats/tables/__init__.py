"""This package reads users' tables (start at reading.py) and writes tables of results (export.py)."""
