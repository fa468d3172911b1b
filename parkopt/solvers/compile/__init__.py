"""From Pyomo's components to numbers."""
