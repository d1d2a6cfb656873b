"""The solver as a child process, for callers in Octave, Fortran, C and MEX."""
