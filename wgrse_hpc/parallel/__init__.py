"""Ranks, teams of ranks and the sharing of work. Knows no optics."""
