"""Reflection tomography, and what it says of depth and pressure ahead of a bit."""
