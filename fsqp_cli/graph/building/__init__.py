"""Adding operations to a graph, and unpacking the maxima at the top of its rows."""
