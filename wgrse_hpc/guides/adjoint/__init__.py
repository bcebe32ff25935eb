"""Derivatives from the stress on the walls, for guides with one coordinate across them."""
