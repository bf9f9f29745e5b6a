"""The sources of error, and their propagation to every result."""
