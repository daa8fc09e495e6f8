"""The application: drivers, acquisition, run folders, reports, command line and console."""

from sequences import forwarding

forwarding.install()
