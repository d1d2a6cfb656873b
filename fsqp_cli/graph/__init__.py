"""Formulas as arrays of operations, with their derivatives. It knows no file format."""
