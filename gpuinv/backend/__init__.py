"""Device choice and precision. Internal."""
