"""`parkopt serve`: a local page on which a case is edited and solved."""
