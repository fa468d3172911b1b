"""Several solves as one piece of work."""
