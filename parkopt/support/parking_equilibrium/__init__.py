"""What surrounds the equations of `parking_equilibrium`: start point, readout and checks."""
