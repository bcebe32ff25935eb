"""Meshes for the kinds of guide whose sections are a line: across it, and over a cell."""
