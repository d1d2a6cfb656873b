"""What stands in for a Hessian that is not given, or is given only as products."""
