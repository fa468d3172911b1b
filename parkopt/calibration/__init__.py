"""Fits to observations: a city's day, a single car park's day, and lengths of stay."""
