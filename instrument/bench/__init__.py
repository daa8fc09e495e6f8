"""The bench: its drivers, the emulator that can stand in for it, and its check-up."""
