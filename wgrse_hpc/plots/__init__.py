"""Pictures. Every function returns a matplotlib figure."""
