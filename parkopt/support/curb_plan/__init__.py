"""The tables, procedure and readout of the curb plan."""
