"""From the text of a problem file to syntax trees, with a place for every node."""
