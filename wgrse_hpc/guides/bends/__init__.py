"""What planar guides and strips share for bends: their margins, and their modes."""
