"""Second derivatives of the Lagrangian, and what they say of a point."""
