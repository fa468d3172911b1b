"""Path following for complementarity problems, and its linear algebra."""
