"""The radio footprints: one file each, with its constants, range and reach."""
