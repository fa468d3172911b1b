"""Stays from parking sessions, and a day model from observed occupancy."""
