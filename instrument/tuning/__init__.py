"""Set-up experiments: they tune the probe, and find the T1, T2 and D0 of a sample."""
