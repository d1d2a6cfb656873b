"""The C library through which Fortran, C and MEX callers reach `bridges.served`, and its build."""
