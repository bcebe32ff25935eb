"""Round guides: fibres, wires and pillars, fully vectorial, at one azimuthal order."""
