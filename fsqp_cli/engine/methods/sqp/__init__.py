"""The SQP iteration of the default run. `loop` is the way in."""
