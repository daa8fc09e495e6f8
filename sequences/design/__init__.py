"""Judging a train, and making one. Heights are τ + k·δ; the whole numbers k are called steps."""
