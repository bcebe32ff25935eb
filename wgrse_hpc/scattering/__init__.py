"""Layer eigenmodes, S-matrices and their products."""
