"""The ways to get from one iterate to the next. Each is a generator of iterates."""
