"""The compiled versions of the radio footprints, which give the signal at each antenna."""
