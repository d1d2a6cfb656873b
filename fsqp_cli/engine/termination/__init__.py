"""When to stop iterating, and what the point is then worth."""
