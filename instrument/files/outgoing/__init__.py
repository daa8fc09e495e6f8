"""Results handed on to other programs."""
