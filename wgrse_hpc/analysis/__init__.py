"""Fields, far field, resonances, modes, and convergence and scaling studies."""
