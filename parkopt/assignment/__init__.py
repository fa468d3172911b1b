"""What the network models share to reach the size of a city: guesses, shortest paths and column generation."""
