"""Accuracy control, planning, running and resuming."""
