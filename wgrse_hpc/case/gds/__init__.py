"""Reads one layer of a GDSII or OASIS file. It runs in a process that `case.layouts` starts."""
