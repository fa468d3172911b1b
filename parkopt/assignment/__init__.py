"""Traffic assignment for city-sized networks: start points, near-shortest paths and column generation."""
