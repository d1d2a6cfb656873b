"""AMPL's files: a `.nl` model read into the compiler's graph, and the `.sol` that answers it."""
