"""Figures, shared by reports, exports and the console."""
