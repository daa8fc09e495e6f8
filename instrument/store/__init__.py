"""Atomic writes, run folders and their records."""
