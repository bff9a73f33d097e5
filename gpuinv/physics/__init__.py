"""Physics as pure functions. Internal."""
