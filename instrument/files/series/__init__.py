"""Saved values on their axis: decays, echo trains, spin echoes and depth profiles."""
