"""Many sources, on any executor."""
