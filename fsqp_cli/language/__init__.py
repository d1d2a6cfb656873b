"""From the bytes of a problem file to syntax trees, each node with its place in the file."""
