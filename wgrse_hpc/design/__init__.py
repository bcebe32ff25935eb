"""Gradients by the adjoint, and optimisation."""
