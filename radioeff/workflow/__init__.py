"""Workflow files: their keys, and the model and grid that they describe.

Start with load.py. It lays the files over each other (layers.py), checks the keys (schema/), and returns a Workflow
(resolved.py). checks.py gathers that workflow's warnings.
"""
