"""Other tools' files as ordinary cases. Each importer returns what it estimated or dropped."""
