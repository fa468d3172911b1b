"""Reading what tables hold: cells, dates and clock times."""
