"""The tables and figures of the five papers, one module each. `papers.py` is the command."""
