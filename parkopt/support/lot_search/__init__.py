"""What surrounds the equations of `lot_search`: its index sets, start point, readout and second method."""
