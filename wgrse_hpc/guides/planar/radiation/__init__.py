"""What crosses the claddings: far fields, and beams that come or go."""
