"""Reading a file with differential equations, into a `System`."""
