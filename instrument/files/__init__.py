"""Data that labs already have, read as saved, and results handed on to other programs."""
