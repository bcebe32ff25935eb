"""Checks, prices, plans and runs a case on any number of ranks."""
