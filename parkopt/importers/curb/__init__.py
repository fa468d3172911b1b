"""What the CurbLR and CDS importers share. Each turns its feed into `rules.Rule`s, which one resolver reads."""
