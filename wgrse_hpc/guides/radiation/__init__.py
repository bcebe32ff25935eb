"""What leaves through the face of an endless medium, for any kind of guide."""
