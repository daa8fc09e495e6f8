"""The one loop that plays every experiment: jobs, temperature, control and resuming."""
