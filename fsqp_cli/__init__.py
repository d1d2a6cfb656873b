"""Feasible sequential quadratic programming.

The names below are the whole public interface. Each is imported on first use, because every
run of the command passes through here and should not wait for NumPy or SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fsqp_cli.core import old_pickles
from fsqp_cli.core.errors import InputError
from fsqp_cli.version import __version__

__all__ = ["InputError", "Problem", "Progress", "Result", "__version__"]
__all__ += ["fsqp", "load", "loads", "minimax", "minimize", "solve"]

old_pickles.register()

if TYPE_CHECKING:
    from fsqp_cli.bridges.api import Progress, load, loads, solve
    from fsqp_cli.bridges.calling_sequence import fsqp
    from fsqp_cli.bridges.casadi_model import from_casadi as from_casadi
    from fsqp_cli.bridges.scipy_method import minimax, minimize
    from fsqp_cli.core.problem import Problem
    from fsqp_cli.core.result import Result
else:
    # Hidden from type checkers, so that they still catch a misspelt name.
    _HOMES = {
        "Problem": "core.problem",
        "Progress": "bridges.api",
        "Result": "core.result",
        "from_casadi": "bridges.casadi_model",
        "fsqp": "bridges.calling_sequence",
        "load": "bridges.api",
        "loads": "bridges.api",
        "minimax": "bridges.scipy_method",
        "minimize": "bridges.scipy_method",
        "solve": "bridges.api",
    }

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "from_casadi"]  # A star must not import it, since it needs CasADi.
