"""From stored echoes to calibrations and results."""
