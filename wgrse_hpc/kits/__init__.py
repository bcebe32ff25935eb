"""From a design kit's cells to cases, and from their spectra to circuit models."""
