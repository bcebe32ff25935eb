"""One frequency to a tolerance: the model, its refinement and the error estimate."""
