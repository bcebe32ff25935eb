"""A segment in the few functions that its light needs: its matrices, and its S-matrices."""
