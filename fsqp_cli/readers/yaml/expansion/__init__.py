"""From syntax trees to a graph, a whole family at a time."""
