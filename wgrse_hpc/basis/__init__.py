"""The states at one frequency in which the field is expanded."""
