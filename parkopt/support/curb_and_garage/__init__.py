"""What surrounds the equations of `curb_and_garage`: its tables, fee search and readout."""
