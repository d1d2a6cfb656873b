"""The default run: the published method for as long as it goes well, and remedies after that."""

from fsqp_cli.engine.safeguards.supervisor import solve_guarded

__all__ = ["solve_guarded"]
