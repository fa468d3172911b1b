"""One map for every model that has places."""
