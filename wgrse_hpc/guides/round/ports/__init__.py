"""The guided modes of a round lead, from the exact Bessel equation."""
