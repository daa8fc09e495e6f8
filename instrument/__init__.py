"""The application: drivers, acquisition, run folders, reports, command line and console."""
