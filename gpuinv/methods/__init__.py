"""Geophysical methods, on arrays and never on paths. Internal."""
