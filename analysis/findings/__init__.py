"""What several results say together: differences between groups, and changes in time."""
