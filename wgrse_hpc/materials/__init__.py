"""Permittivity at any energy: constants, formulas, database pages and measured tables."""
