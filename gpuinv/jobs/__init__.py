"""Job files: their settings, their runs and the files they leave. Internal."""
