"""A problem at work: its values and gradients, its linear rows, and the count of calls."""
