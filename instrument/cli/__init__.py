"""The `tieta` command. Modules import what is heavy inside each command, to keep --help quick."""
