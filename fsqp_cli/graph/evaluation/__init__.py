"""The values and derivatives of a graph's rows."""
