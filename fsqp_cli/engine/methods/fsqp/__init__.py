"""FSQP as published. `loop` is the way in. Numbers in its formulas are the guide's own."""
