"""Strips, ribs and slots: any cross-section of rectangles, fully vectorial."""
