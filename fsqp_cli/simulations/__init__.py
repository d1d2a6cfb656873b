"""Running the functions that a problem file only declares: programs and Python code."""
