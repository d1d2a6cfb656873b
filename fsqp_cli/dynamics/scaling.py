"""The sizes of states, unknowns and rows, so that nanomoles and megapascals need no hint."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Problem, Rows, Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.dynamics.collocation import DEFECT, Collocation
from fsqp_cli.dynamics.mesh import DEGREE
from fsqp_cli.dynamics.system import System

# These are empirical.
#: A state that stays below this fraction of the others may only be rounding.
_NOISE = 1e-14
#: An unknown within this factor of 1 has the size 1.
_ORDINARY = 30
#: The engine itself scales a row that is within this factor of 1.
_ORDINARY_ROW = 1e3
#: At no instant is a state scaled to less than this fraction of its size.
_DECADES = 1e-6
#: A row that is flat at its worst instant still has this fraction of its size at other times.
_FLAT = 0.01


def _powers_of_two(sizes: Vector) -> Vector:
    return np.asarray(np.exp2(np.rint(np.log2(sizes)).clip(-300, 300)))


def sizes_of(system: System, values: Matrix, otherwise: Vector | None = None) -> Vector:
    """Powers of two, from each state's values. One that stays at 0 is taken to be like the rest."""
    states = system.states
    sizes = np.abs(np.where(np.isfinite(values), values, 0)).reshape(len(values), -1).max(axis=1)
    is_known = sizes > _NOISE * (sizes.max() if otherwise is None else otherwise)
    is_known |= (sizes > 0) & (values.reshape(len(values), -1)[:, 0] != 0)
    if otherwise is None:
        usual = np.exp(np.log(sizes[is_known]).mean()) if is_known.any() else 1.0
        bounds = np.nan_to_num(np.abs((states.lower, states.upper)), posinf=0).max(axis=0)
        otherwise = np.minimum(usual, np.where(bounds > 0, bounds, np.inf))
    sizes = np.where(states.scale > 0, states.scale, np.where(is_known, sizes, otherwise))
    return _powers_of_two(sizes)


def _owners(system: System) -> Rows:
    """All the pieces of one control have one size, which is kept with the first."""
    owners = np.arange(system.n)
    for control in system.controls:
        owners[control.positions] = control.positions[:, :1]
    return owners


def magnitudes(system: System, x: Vector) -> Vector:
    owners, sizes = _owners(system), np.zeros(system.n)
    np.maximum.at(sizes, owners, abs(x))
    return sizes[owners]


def scales(collocation: Collocation, outer: Problem, z: Vector) -> Vector:
    """Of all its variables. An unknown that is 0 has the size that moves some state by its own.

    So a rate constant that starts at 0 suits the length of the horizon.
    """
    n, owners = outer.n, _owners(collocation.system)
    sizes = magnitudes(collocation.system, z[:n])
    if not sizes.all():
        # A state that is still 0 would hide what acts through it.
        _, J = collocation.linearised(np.append(z[:n], np.where(z[n:] == 0, 1.0, z[n:])))
        states = collocation.defect_states[J.rows]
        own = (states >= 0) & (J.columns < n) & np.isfinite(J.values)
        effects = np.zeros((len(collocation.sizes), n))
        np.add.at(effects, (states[own], owners[J.columns[own]]), abs(J.values[own]) / DEGREE)
        sizes = np.where(sizes > 0, sizes, 1 / effects.max(axis=0)[owners])
    sizes = np.minimum(sizes, outer.upper - outer.lower)
    is_unusual = ((sizes > 0) & (sizes < 1 / _ORDINARY)) | ((sizes > _ORDINARY) & (sizes < np.inf))
    sizes = np.where(is_unusual, sizes, 1.0)
    sizes = sizes if outer.scale is None else np.where(outer.scale > 0, outer.scale, sizes)
    # A state that keeps its sign may span decades, as in growth, and its small values count too.
    states = collocation.course(z).states / collocation.sizes[:, None]
    is_one_signed = (states * states[:, :1] > 0).all(axis=1, keepdims=True)
    own = np.where(is_one_signed, (_ORDINARY * abs(states[:, 1:])).clip(_DECADES, 1), 1.0)
    return np.append(sizes, own.T)


def row_sizes(collocation: Collocation, z: Vector, moves: Vector) -> tuple[Vector, Vector]:
    """The user's rows, and how far each would go at its worst instant if all variables moved."""
    values, J = collocation.linearised(z)
    slopes, origins = (
        summed(J.rows, abs(J.values) * moves[J.columns], len(values)),
        collocation.origins,
    )
    own = np.flatnonzero((origins != DEFECT) & np.isfinite(slopes + values))
    order = own[values[own].argsort()]
    sizes = np.zeros(len(collocation.units.rows))
    sizes[origins[order]] = slopes[order]
    np.maximum.at(sizes, origins[own], _FLAT * slopes[own])
    return collocation.as_written(z, values), sizes * collocation.units.rows


def row_units(collocation: Collocation, z: Vector, scale: Vector) -> Vector:
    values, sizes = row_sizes(collocation, z, np.maximum(abs(z), scale))
    sizes, is_objective = np.fmax(sizes, abs(values)), collocation.user_rows.is_objective
    # It also scales down any objective, and a fit is far smaller at its end than at its start.
    sizes[is_objective] = min(sizes[is_objective].max(initial=0), 1)
    is_unusual = np.isfinite(np.log(sizes)) & (abs(np.log(sizes)) > np.log(_ORDINARY_ROW))
    return np.where(is_unusual, _powers_of_two(sizes), 1.0)
