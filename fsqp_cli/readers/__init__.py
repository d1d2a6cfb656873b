"""From a file to a Problem, by way of a graph. `loading` is the way in."""
