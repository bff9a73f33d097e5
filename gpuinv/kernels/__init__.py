"""Compute kernels: one entry point each, with the back ends behind it. Internal."""
