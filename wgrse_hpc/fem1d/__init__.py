"""Polynomial elements on a line, their spaces, and the absorbers that end them."""
