"""Pencils, their eigenmodes, and the ports made of them. It knows no geometry."""
