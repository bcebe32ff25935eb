"""The guided modes of a strip lead, followed along a sweep."""
