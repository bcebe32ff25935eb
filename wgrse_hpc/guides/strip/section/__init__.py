"""One cross-section in its full space: the grid, the weak form, and the resolvent."""
