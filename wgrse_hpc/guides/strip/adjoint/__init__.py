"""Derivatives of a strip device's results, from the forces of its light on the mesh."""
