"""Cells of a strip device. The mesh moves with their walls, so that none is a staircase."""
