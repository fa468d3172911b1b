"""What the dynamic models share: step equations that serve Pyomo and NumPy alike, and optimal control."""
