"""The self-contained report of one measurement, and its results in words."""
