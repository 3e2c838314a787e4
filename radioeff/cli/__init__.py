"""This package is the command line. A command parses its options, calls the library and shows the result.

Slow imports stand inside functions, so that --help answers quickly.
"""
