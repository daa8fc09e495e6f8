"""Prospa's own formats: parameter lists, binary arrays and the macros we export."""
