"""Geometry as values: sections, layers, shapes and their outlines. No files, and no schema."""
