"""Released classes that parkopt itself no longer uses. `moved.py` leads their old import paths here."""
