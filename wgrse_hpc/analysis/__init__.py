"""Fields, far field, resonances and modes."""
