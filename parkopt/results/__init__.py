"""What a solve returns, and its place on disk."""
