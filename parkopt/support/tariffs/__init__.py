"""Choosing a few fees with the drivers' response in view, for any model of the drivers."""
