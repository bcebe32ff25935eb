"""From a device's outline to meshes that move with its walls, so that no wall is a staircase.

An outline is cut into intervals, segments, spans and panels; docs/method.md draws how.
"""
