"""What surrounds the equations of `city_day`: its tables, walks, zones, policies and readout."""
