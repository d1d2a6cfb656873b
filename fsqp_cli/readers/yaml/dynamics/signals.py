"""The declarations of states and controls: their shapes, and the value of each key."""

import math
from dataclasses import dataclass

import numpy as np

from fsqp_cli.core.places import Place, quoted
from fsqp_cli.core.problem import Indices, Vector
from fsqp_cli.dynamics.system import PIECES
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import ONE, Term, Value
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.readers.yaml.dynamics.expander import TimeExpander
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, described, is_complex, picked
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.scope import TOP
from fsqp_cli.readers.yaml.expansion.variables import declare
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant, Listed
from fsqp_cli.readers.yaml.parsing.dynamics import Signal
from fsqp_cli.readers.yaml.parsing.outline import Variable

#: The keys that take a formula, and what `null` means in a list of them.
_NULLS = {
    "initial": None,
    "final": math.nan,
    "start": math.nan,
    "lower": -math.inf,
    "upper": math.inf,
    "scale": math.nan,
}
_DEFAULT_PIECES = 50


@dataclass
class Declared:
    """A state or a control. Its keys may use the variables and the clock."""

    name: str
    signal: Signal
    #: Its shape and axes.
    model: Array
    values: dict[str, Value]
    nodes: Integers

    @property
    def size(self) -> int:
        return self.model.size

    @property
    def indices(self) -> Indices:
        return tuple(self.model.axis(k).keys for k in range(self.model.ndim))

    def place(self, key: str) -> Place:
        return self.signal.attributes.get(key, self.signal).place

    def columns(self, key: str) -> tuple[Vector, Integers]:
        return elementwise.columns(self.values.get(key, _NULLS[key] or 0.0), self.size)

    def numbers(self, key: str) -> Vector:
        """A formula of variables or of the clock counts as missing."""
        weights, nodes = self.columns(key)
        return np.where(nodes == ONE, weights, _NULLS[key] or 0.0)

    def operand(self) -> Operand:
        nodes = Term(1.0, self.nodes if self.model.ndim else int(self.nodes[0]))
        if not self.model.ndim:
            return nodes
        return Array.shaped(nodes, self.model.shape(), self.model.axes)


def read_signal(name: str, signal: Signal, expander: TimeExpander, data: Data) -> Declared:
    """It has no nodes yet."""
    written = signal.attributes
    given = {
        k: _value(written[k], null, expander, data) for k, null in _NULLS.items() if k in written
    }
    arrays = [value for value in given.values() if isinstance(value, Array)]
    if sizes := {key: value for key, value in written.items() if key in ("size", "index")}:
        variable, axes = declare(name, Variable(signal.place, sizes), data)
        model = Array.shaped(0.0, variable.shape, axes)
    elif arrays:
        axes = tuple(axis and axis.for_indexing() for axis in arrays[0].axes)
        model = Array.shaped(0.0, arrays[0].shape(), axes)
    else:
        model = Array.shaped(0.0, ())
    if not model.size:
        raise signal.place.error(f"{quoted(name)} has no components")
    values = {
        key: fitted(value, model, written[key].place, f"{key} of {quoted(name)}", expander)
        for key, value in given.items()
    }
    declared = Declared(name, signal, model, values, np.zeros(0, np.intp))
    _check(declared, expander)
    return declared


def fitted(value: Operand, model: Array, place: Place, what: str, expander: TimeExpander) -> Value:
    """An entry for each component. One number serves for all."""
    if not isinstance(value, Array):
        return value
    if is_complex(value):
        raise place.error(f"the {what} is complex", "Give each of its two parts a state.")
    if value.shape() != model.shape() or value.texts:
        shape = described(model) if model.ndim else "one number"
        fix = "Make the lengths agree, or give one number for all components."
        if not model.ndim and expander.equations.clock not in expander.names.kinds:
            fix += " If a column of data is called t, name the clock: 'time: s in [0, 1]'."
        raise place.error(f"the {what} must be {shape}, but this is {described(value)}", fix)
    with place.blamed():
        return expander.array_algebra.conformed([model, value])[1][1]


def pieces_of(signal: Signal, data: Data) -> int:
    if (written := signal.attributes.get("pieces")) is None:
        return _DEFAULT_PIECES
    count = data.numbers(written)
    with written.place.blamed():
        PIECES.check(float(count.max(initial=0)))
    if count.ndim or not (count >= 1 and abs(count - count.round()) < 1e-9):
        raise written.place.error("pieces must be one whole number, of at least 1")
    return int(count.round())


def _value(written: Constant, null: float | None, expander: TimeExpander, data: Data) -> Operand:
    place, content = written
    if isinstance(content, Listed) and any(
        isinstance(e.content, syntax.Node) for e in content.entries
    ):
        entries = [_value(entry, null, expander, data) for entry in content.entries]
        if len(entries) == 1 and isinstance(entries[0], Array):
            return entries[0]
        with place.blamed():
            return expander.array_algebra.stacked(entries)
    if isinstance(content, syntax.Node) and not isinstance(content, syntax.Comparison):
        value = picked(expander.value(content, TOP), 0)
        if expander.functionals:
            raise place.error(
                "an integral or a worst case cannot be used here", "Write a constraint."
            )
        return value
    return data.value(written, null)


def _check(declared: Declared, expander: TimeExpander) -> None:
    name = quoted(declared.name)
    for key in ("initial", "final"):
        if key in declared.values and expander.moves(declared.values[key]):
            raise declared.place(key).error(f"the {key} value of {name} cannot change with time")
    if isinstance(declared.values.get("scale"), Term):
        raise declared.place("scale").error(f"the scale of {name} must be constant")
    lower, upper, scale = map(declared.numbers, ("lower", "upper", "scale"))
    checks = (
        ("initial", ~np.isfinite(declared.columns("initial")[0]), "the initial value", "finite"),
        ("final", np.isinf(declared.columns("final")[0]), "the final value", "finite"),
        ("start", np.isinf(declared.columns("start")[0]), "the start", "finite"),
        ("lower", (lower > upper) | (lower == math.inf), "the lower bound", "below the upper"),
        ("upper", upper == -math.inf, "the upper bound", "above the lower"),
        ("scale", (scale <= 0) | np.isinf(scale), "the scale", "finite and above 0"),
    )
    for key, wrong, what, right in checks:
        if wrong.any():
            raise declared.place(key).error(f"{what} of {name} must be {right}")
