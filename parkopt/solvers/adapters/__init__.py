"""Other people's solvers."""
