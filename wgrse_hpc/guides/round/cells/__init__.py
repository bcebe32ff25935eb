"""Cones and turned shapes, on elements in the plane of r and z."""
