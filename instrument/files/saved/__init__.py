"""What was saved under a path: its files, its parameters and its kind of experiment."""
