"""What the network models share: tables, graph work, feasibility and result tables."""
