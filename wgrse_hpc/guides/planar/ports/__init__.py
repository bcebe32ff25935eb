"""A lead's modes from the exact multilayer equation, and the ports made of them."""
