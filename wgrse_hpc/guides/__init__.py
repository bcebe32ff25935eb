"""The kinds of guide. Each is one package behind the protocol in `kind`."""
