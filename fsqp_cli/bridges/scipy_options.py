"""SLSQP's options as ours. Where a name is in both, it keeps SLSQP's meaning."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeWarning

from fsqp_cli.bridges.user_input import read_vector
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import ALIASES, DECLARATIONS, MACHINE_EPSILON, Options

_OURS = {name.lower() for name in (*DECLARATIONS, *ALIASES)}
#: What `scipy.optimize.minimize` or SLSQP takes, and is no option of this method.
_UNUSED = ("hess", "hessp", "workers")
#: People give SLSQP an `ftol` like 1e-20 to mean "your best", which no equality can meet.
_LEAST_EPSEQN = 1e-12


def translated(keywords: Mapping[str, Any], jac: object) -> Options:
    given = {**(keywords.get("options") or {}), **keywords, "options": None}
    given = {name: v for name, v in given.items() if v is not None and name not in _UNUSED}
    ours: dict[str, object] = {"strict": True}
    if isinstance(jac, str) and jac in ("3-point", "cs"):
        ours["gradients"] = "central"
    # SLSQP takes a tolerance of 0 and a limit of 0. Our least values do the same job.
    for name in ("tol", "ftol"):
        if name in given:
            tolerance = _size(given, name)
            ours["eps"] = max(tolerance, MACHINE_EPSILON)
            ours["epseqn"] = max(tolerance, _LEAST_EPSEQN)
    if "maxiter" in given:
        ours["miter"] = max(int(min(_size(given, "maxiter"), 2**53)), 1)
    for name in ("finite_diff_rel_step", "eps"):
        if name in given:
            # To SLSQP a negative step is one backwards. Here the bounds choose the side.
            given[name] = abs(read_vector(given[name], f"option {name}"))
            ours["udelta"] = _size(given, name)
    ours["iprint"] = _print_level(given.pop("disp", False), given.pop("iprint", 1))
    known = {name: v for name, v in given.items() if name.lower().replace("-", "_") in _OURS}
    if unknown := [name for name in given if name not in known]:
        # SciPy may pass keywords that are newer than this code, so these cannot be errors.
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    # A tolerance meant for SLSQP is no reason to accept an equality in tiny units unmet.
    return replace(Options().updated(ours), is_epseqn_given=False).updated(known)


def _size(given: dict[str, Any], name: str) -> float:
    """Take out an option that is 0 or more. Of several, one for each variable, the largest."""
    value = given.pop(name)
    sizes = read_vector(value, f"option {name}")
    if not (len(sizes) and sizes.min() >= 0):
        raise InputError(f"option {name} must be 0 or more, not {value}")
    return float(sizes.max())


def _print_level(disp: object, iprint: object) -> float:
    level = float(read_vector(iprint, "option iprint", 1)[0])
    if not disp or level <= 0:
        return 0
    # To SLSQP, every level from 2 up means each iteration.
    return level if DECLARATIONS["iprint"].accepts(level) else 2
