"""A case at one resolution, whatever its kind: its S-matrix at any energy, and its price."""
