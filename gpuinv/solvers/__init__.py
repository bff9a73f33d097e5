"""Solvers that know no geophysics. Internal."""
