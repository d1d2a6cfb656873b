"""Linear algebra that knows nothing of the method."""
