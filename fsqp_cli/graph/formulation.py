"""A problem as a reader hands it over: a graph, and which of its values are rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.places import Place
from fsqp_cli.core.problem import Free, Indices, Mask, Vector
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.names import NO_MARK

#: The variable that holds the results of calls. No user can declare this name.
RESULTS = "(result)"


class Variable(NamedTuple):
    """A declared variable. Each vector has an entry for each component, row by row."""

    place: Place
    shape: tuple[int, ...]
    start: Vector
    lower: Vector
    upper: Vector
    #: NaN where none was given.
    scale: Vector
    #: None counts from 1.
    indices: Indices | None = None
    #: Those of the vectors that parameters enter, by name.
    varying: Mapping[str, Term] = {}


class RowGroup(NamedTuple):
    """The objectives or constraints under one key. A constraint is `value <= 0` or `value == 0`."""

    key: str
    place: Place
    value: Value
    size: int = 1
    equality: bool | Mask = False
    #: Each row's mark as a member of a family.
    member: int | Integers = NO_MARK
    #: LOWER or UPPER, for the rows of a two-sided constraint.
    side: int | Integers = NO_MARK
    #: Each row's mark as an entry of an array.
    entry: int | Integers = NO_MARK
    #: Gives the low and the high side of each row, and whether the high one was written first.
    sides: Callable[[], tuple[Value, Value, Mask]] | None = None


class Reported(NamedTuple):
    """A number, or the entries of an array row by row."""

    value: Value
    indices: Indices = ()


class CallSite(NamedTuple):
    """A call of a supplied function. Each argument is a weight times a node."""

    name: str
    weights: tuple[float, ...]
    nodes: tuple[int, ...]


class Tolerance(NamedTuple):
    """One entry that may be off, and its actual value as a weight times a node."""

    name: str
    weight: float
    node: int


@dataclass
class Formulation:
    name: str
    graph: Graph
    #: In the order of the graph's variables.
    variables: dict[str, Variable]
    #: As written, whether or not they are to be maximised.
    objectives: list[RowGroup]
    constraints: list[RowGroup]
    maximize: bool = False
    #: The values to report with a result.
    definitions: dict[str, Reported] = field(default_factory=dict)
    options: dict[str, object] = field(default_factory=dict)
    tolerances: list[Tolerance] = field(default_factory=list)
    #: The supplied functions, and their calls in the order of the variable RESULTS.
    ledger: Ledger | None = None
    calls: list[CallSite] = field(default_factory=list)
    #: The parameters that the graph keeps as nodes, in its order.
    free: dict[str, Free] = field(default_factory=dict)
