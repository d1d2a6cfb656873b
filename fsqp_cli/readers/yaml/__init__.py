"""Problem files: `parsing` makes syntax trees, and `expansion` makes a graph of those."""
