"""What surrounds the equations of `curb_allocation`: its tables, integer search and readout."""
