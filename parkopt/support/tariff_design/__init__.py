"""What surrounds the equations of `tariff_design`: zones, the search and the readout."""
