"""A feasible primal-dual interior iteration on sparse matrices. `loop` is the way in."""
