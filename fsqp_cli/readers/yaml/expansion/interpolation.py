"""The functions that read a curve through a table: interp, spline and pchip."""

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph import curves, elementwise
from fsqp_cli.graph.building.lookups import on_curve
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.graph.indexing import starts_of
from fsqp_cli.readers.yaml.expansion.array_algebra import ArrayAlgebra
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, per_element
from fsqp_cli.readers.yaml.parsing import syntax


def interpolated(
    array_algebra: ArrayAlgebra, name: str, node: syntax.Call, x: Operand, xs: Operand, ys: Operand
) -> Operand:
    """Each member of a family may have a table of its own."""
    if not (isinstance(xs, Array) and isinstance(ys, Array) and xs.ndim == ys.ndim == 1):
        raise Fault(f"{name} needs two vectors after its argument", f"Write {name}(x, xs, ys).")
    model, values = array_algebra.conformed([xs, ys])
    array_algebra.budget.spend(curves.FITTING_COST * model.copies + model.size, 0)
    algebra, tables = array_algebra.algebra, []
    for start, size in zip(starts_of(model.sizes).tolist(), model.sizes.tolist(), strict=True):
        knots, heights = (take(column, np.arange(start, start + size)) for column in values)
        tables.append((knots, heights, size))
    numbers = elementwise.interleaved([algebra.fitted(name, *table) for table in tables], 1)
    algebra.graph.place_next_nodes(node)

    def through(at: Value, number: Value, copy: Value) -> Value:
        value = on_curve(algebra, curves.CURVES[name], at, number)
        if not any(isinstance(column, Term) for column in values):
            return value
        if len(tables) == 1:
            return algebra.with_moving_table(name, value, at, *tables[0])
        owns = [np.flatnonzero(copy == k) for k in range(len(tables))]
        parts = [
            (own, algebra.with_moving_table(name, take(value, own), take(at, own), *table))
            for own, table in zip(owns, tables, strict=True)
        ]
        return elementwise.merged(sum(map(len, owns)), parts)

    copies = per_element(np.arange(len(tables), dtype=float), model.copies)
    return array_algebra.mapped(through, x, per_element(numbers, model.copies), copies)
