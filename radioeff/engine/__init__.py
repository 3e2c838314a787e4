"""The compiled, fast version of `radioeff.model`. Each kernel is tested against the plain model.

A kernel is a function that numba compiles. Start with `engine.py`; docs/engine.md is a guide to the whole.
"""
