"""This package reads and writes files: layouts, tables and CoREAS. It knows units and frames, but no other physics."""
