"""From syntax trees to a Problem, through a graph of operations. See docs/compiler.md."""
