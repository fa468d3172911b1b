"""One HTML file that opens offline. Sections are chosen by the tables that a result has."""
