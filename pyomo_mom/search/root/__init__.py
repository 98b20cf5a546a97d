"""The steps of the search that act on the whole domain."""
