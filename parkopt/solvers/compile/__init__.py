"""Compiles Pyomo's components into numeric problems."""
