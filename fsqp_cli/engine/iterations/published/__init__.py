"""FSQP as published. `loop` is the way in."""
