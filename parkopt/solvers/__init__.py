"""From a Pyomo model to a solver and back. Nothing here knows about parking."""
