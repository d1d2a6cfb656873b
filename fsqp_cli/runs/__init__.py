"""Many independent solves (batches, starts and sweeps) over one executor interface."""
