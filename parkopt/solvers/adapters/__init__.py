"""Adapters for third-party solvers: IPOPT, Bonmin, HiGHS and AMPL executables."""
