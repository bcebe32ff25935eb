"""Finite elements in x and z, for the stretches whose cross-section varies."""
