"""Arrays in, typed results out. No files and no devices."""
