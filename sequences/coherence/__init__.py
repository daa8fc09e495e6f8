"""Where the magnetisation goes in a train: the phase graph, its pathways and their leakage."""
