"""Feasible sequential quadratic programming."""

from fsqp_cli.version import __version__

__all__ = ["__version__"]
