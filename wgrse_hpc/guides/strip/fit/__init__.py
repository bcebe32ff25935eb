"""Fits the reduced spaces to the light in a device, and estimates the error that is left."""
