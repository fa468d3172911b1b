"""Tables, start points, procedures and readouts of the bundled models. Their equations are in `models/`."""
