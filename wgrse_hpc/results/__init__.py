"""The spectrum, its file and its exports."""
