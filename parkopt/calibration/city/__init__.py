"""A city day, fitted to counts, a list of lots and their fees."""
