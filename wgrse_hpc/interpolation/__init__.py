"""Many frequencies from few solves."""
