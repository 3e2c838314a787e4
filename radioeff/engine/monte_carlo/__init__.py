"""The two sampling methods of Lenok and Schröder (arXiv:2208.07233), which give the mode."""
