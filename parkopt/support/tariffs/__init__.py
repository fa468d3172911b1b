"""Bilevel optimisation of a few fees, for any model of the drivers' response."""
