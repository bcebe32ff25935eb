"""Planar guides: layers across x that are endless along y, in TE or TM."""
