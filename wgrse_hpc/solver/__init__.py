"""One frequency, or an interval of them, to a tolerance."""
