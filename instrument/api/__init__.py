"""What a script, the command line and the console all call. `instrument` gives its names."""
