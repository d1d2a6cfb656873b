"""The values of parameters, starts and bounds, and the declaration of variables."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.places import Fault, Place, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import constant, first
from fsqp_cli.graph.formulation import Variable
from fsqp_cli.graph.limits import VARIABLES
from fsqp_cli.readers import limits
from fsqp_cli.readers.tables import Column
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.scope import TOP, Table
from fsqp_cli.readers.yaml.parsing import outline, syntax
from fsqp_cli.readers.yaml.parsing.outline import Constant, Listed

#: A number, a vector or a matrix.
Array = NDArray[np.float64]

_DEFAULTS = {"start": 0.0, "lower": -math.inf, "upper": math.inf, "scale": math.nan}


class Data:
    def __init__(self, expander: Expander, read_column: Callable[[Column], list[float]]) -> None:
        self.expander, self.read_column = expander, read_column

    def define(self, name: str, array: Array) -> None:
        components = array.ravel() if array.ndim else float(array)
        self.expander.names.tables[name] = Table(array.shape, components)

    def array(self, written: Constant, null: float | None = None) -> Array:
        """`null` is what a missing value stands for, if one may be missing."""
        place, content = written
        if content is None and null is None:
            raise place.error("a value is missing", "Give a number, a list or an expression.")
        if isinstance(content, Listed):
            if _is_comprehension([entry.content for entry in content.entries]):
                return self.array(content.entries[0])
            entries = [
                entry.content if isinstance(entry.content, float) else self.array(entry, null)
                for entry in content.entries
            ]
            return _stacked(entries, [entry.place for entry in content.entries])
        if isinstance(content, Column):
            return np.array(self.read_column(content))
        if isinstance(content, syntax.Node):
            with content.blamed():
                return self._evaluated(content)
        return np.array(null if content is None else content)

    def _evaluated(self, node: syntax.Node) -> Array:
        families = self.expander.families
        if isinstance(node, syntax.Comparison):
            raise Fault("expected a value, but this is a comparison")
        if isinstance(node, syntax.List):
            if _is_comprehension(node.entries):
                return self._evaluated(node.entries[0])
            return _stacked([self._evaluated(entry) for entry in node.entries], node.entries)
        if not families.is_collection(node, TOP):
            return np.array(elementwise.take(constant(self.expander.value(node, TOP), "this"), 0))
        if isinstance(node, syntax.Family) and families.is_collection(node.body, TOP):
            scope = families.spread(node, TOP, marked=False).scope
            if not scope.size:
                return np.zeros(0)
            counts, values, _ = families.members(node.body, scope)
            if counts.min() != counts.max():
                raise Fault("the rows of this matrix have different lengths")
            shape: tuple[int, ...] = (len(counts), int(counts[0]))
        else:
            counts, values, _ = families.members(node, TOP)
            is_name = isinstance(node, syntax.Name)
            shape = (
                self.expander.names.tables[node.words()[0]].shape if is_name else (int(counts[0]),)
            )
        return elementwise.filled(constant(values, "this"), math.prod(shape)).reshape(shape)

    def variable(self, name: str, declared: outline.Variable) -> Variable:
        written = declared.attributes
        given = {
            key: self.array(written[key], null) for key, null in _DEFAULTS.items() if key in written
        }
        shape = self._size(written["size"]) if "size" in written else None
        origin = "size"
        if shape is None:
            origin = next((key for key, array in given.items() if array.ndim), "start")
            shape = given[origin].shape if origin in given else ()
        size = math.prod(shape)
        with written.get(origin, declared).place.blamed():
            VARIABLES.check(size)
        for key, array in given.items():
            if array.shape not in ((), shape, (size,)) or (array.ndim and not shape):
                raise written[key].place.error(
                    f"{key} has {_extent(array.shape)}, but {quoted(name)} has {_extent(shape)}, "
                    f"going by its {origin}",
                    "Make the lengths agree, or give one number for all components.",
                )
        vectors = {key: np.full(size, null) for key, null in _DEFAULTS.items()}
        for key, array in given.items():
            vectors[key][:] = array.ravel()
        variable = Variable(declared.place, shape, **vectors)
        _check_values(name, variable, written)
        return variable

    def _size(self, written: Constant) -> tuple[int, ...] | None:
        if written.content is None:
            return None
        size = self.array(written)
        whole = np.rint(size)
        if size.ndim > 1 or not 1 <= size.size <= 2 or not (abs(size - whole) < 1e-9).all():
            raise written.place.error("size must be a whole number, or two as in [3, 4]")
        if (whole < 1).any():
            raise written.place.error(f"size must be at least 1, not {whole.min():g}")
        return tuple(int(extent) for extent in whole.ravel())


def _is_comprehension(entries: Sequence[object]) -> bool:
    """As in Python, `[2*i for i in 1..n]` is a vector, not a matrix of one row."""
    return len(entries) == 1 and isinstance(entries[0], syntax.Family | syntax.Range)


def _stacked(entries: Sequence[float | Array], places: Sequence[Place]) -> Array:
    shapes = [() if isinstance(entry, float) else entry.shape for entry in entries]
    for shape, place in zip(shapes, places, strict=True):
        if len(shape) > 1:
            raise place.error("lists can be nested only two deep, to make a matrix")
        if shape != shapes[0]:
            raise place.error(
                f"this entry has {_extent(shape)}, but the first has {_extent(shapes[0])}",
                "The rows of a matrix must have the same length.",
            )
    if shapes and shapes[0]:
        with places[0].blamed():
            limits.FAMILY.check(len(shapes) * shapes[0][0])
    return np.array(entries, dtype=float)


def _extent(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"{' by '.join(map(str, shape))} {'entry' if shape == (1,) else 'entries'}"


def _check_values(name: str, variable: Variable, written: dict[str, Constant]) -> None:
    _, shape, start, lower, upper, scale = variable
    checks = (
        ("start", ~np.isfinite(start), "the start of {} must be finite"),
        ("lower", lower == math.inf, "the lower bound of {} cannot be inf; for none, write -inf"),
        ("upper", upper == -math.inf, "the upper bound of {} cannot be -inf; for none, write inf"),
        ("lower", lower > upper, "the bounds of {} cross: lower {:.12g} is above upper {:.12g}"),
        ("scale", (scale <= 0) | np.isinf(scale), "the scale of {} must be finite and above 0"),
    )
    for key, wrong, cause in checks:
        if wrong.any():
            i = first(wrong)
            index = ",".join(str(k + 1) for k in np.unravel_index(i, shape or (1,)))
            component = quoted(f"{name}[{index}]" if shape else name)
            fix = "Swap them, or make them equal to fix the variable." if "cross" in cause else ""
            raise written[key].place.error(cause.format(component, lower[i], upper[i]), fix)
