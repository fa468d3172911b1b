"""What surrounds the equations of `mfd_pricing`: its tables, controllers and readout."""
