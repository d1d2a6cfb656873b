"""Walking a syntax tree, for all members of a family at once, to add it to the graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fsqp_cli.core.calls import Declared
from fsqp_cli.core.places import Fault
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.readers.yaml.expansion import misuse
from fsqp_cli.readers.yaml.expansion.array_algebra import ArrayAlgebra
from fsqp_cli.readers.yaml.expansion.arrays import (
    NO_DERIVATIVE,
    Array,
    Operand,
    is_complex,
    joined,
    parts_of,
)
from fsqp_cli.readers.yaml.expansion.budget import Budget
from fsqp_cli.readers.yaml.expansion.calls import Calls
from fsqp_cli.readers.yaml.expansion.choices import Choices
from fsqp_cli.readers.yaml.expansion.complex_numbers import ON_COMPLEX
from fsqp_cli.readers.yaml.expansion.families import Families
from fsqp_cli.readers.yaml.expansion.linear_algebra import ON_MATRICES, LinearAlgebra
from fsqp_cli.readers.yaml.expansion.reductions import ON_WHOLE_ARRAYS, Reductions
from fsqp_cli.readers.yaml.expansion.scope import (
    ARITIES,
    CONSTANTS,
    REDUCTIONS,
    Declarations,
    Expand,
    Scope,
)
from fsqp_cli.readers.yaml.expansion.subscripts import subscripted, without_gaps
from fsqp_cli.readers.yaml.expansion.supplied import Supplied
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.syntax import Definition, Node


class Expander:
    """Its methods recurse directly, never through built-ins: see `limits.room_to_load`."""

    def __init__(
        self,
        definitions: Mapping[str, Definition],
        kinds: Mapping[str, str],
        functions: Mapping[str, Declared] | None = None,
        algebra: Algebra | None = None,
    ) -> None:
        self.algebra = algebra = algebra or Algebra(Graph())
        self.graph = algebra.graph
        self.supplied = Supplied(self.graph, functions or {})
        self.names, self.budget = Declarations(definitions, kinds), Budget()
        self.array_algebra = ArrayAlgebra(algebra, self.budget)
        self.families = Families(self.value, self.names, self.array_algebra)
        self.reductions = Reductions(self.families)
        self.complex, self.matrices = self.reductions.complex, LinearAlgebra(self.array_algebra)
        self.calls = Calls(self.value, self.budget, definitions)
        choices, mapped = Choices(self.families), self.array_algebra.mapped
        self._methods: dict[type, Callable[[Any, Scope], Operand]] = {
            syntax.Name: self._name,
            syntax.Quoted: lambda node, _: Array.label(0.0, (node.text,)),
            syntax.Imaginary: lambda node, _: joined(0.0, node.value),
            syntax.Index: self._index,
            syntax.Call: self._call,
            syntax.Sum: self._sum,
            syntax.Product: self._product,
            syntax.Power: self._power,
            syntax.Transpose: self._transpose,
            syntax.Comparison: choices.comparison,
            syntax.Logic: choices.logic,
            syntax.Not: choices.negation,
            syntax.Conditional: choices.conditional,
            syntax.Range: self.families.range,
            syntax.List: self.families.listed,
            syntax.Family: self.families.family,
        }
        self._products: dict[str, Callable[[Operand, Operand], Operand]] = {
            "*": self.array_algebra.times,
            "@": self.array_algebra.product,
            ".*": partial(mapped, algebra.multiply),
            "/": partial(mapped, algebra.divide),
            "\\": self.matrices.solve,
            "%": partial(mapped, partial(algebra.apply, "remainder")),
            "//": partial(mapped, partial(algebra.apply, "quotient")),
        }

    def value(self, node: Node, scope: Scope) -> Operand:
        """What a node stands for in each element."""
        if type(node) is syntax.Number:
            return node.value
        try:
            return self._methods.get(type(node), misuse.refuse_colon)(node, scope)
        except Fault as fault:
            raise node.error(fault.cause + scope.described(fault.member), fault.fix) from None

    def operands(self, nodes: Sequence[Node], scope: Scope, expand: Expand) -> list[Operand]:
        """Nodes that are to be combined. Beside an array, `max(0, v)` is an array too."""
        values = [expand(node, scope) for node in nodes]
        if Array in map(type, values) and not scope.wants_array:
            for position, node in enumerate(nodes):
                if not {"max", "min"}.isdisjoint(map(str.lower, node.words())):
                    values[position] = expand(node, scope.wanting(True))
        return values

    def release(self) -> None:
        """Break the cycles through this object, so that its memory is freed with it at once."""
        vars(self).clear()

    def _named(self, node: syntax.Name | syntax.Index, scope: Scope) -> Operand:
        name, names = node.name, self.names
        if name in scope.names:
            return scope.names[name]
        if name in names.values:
            return names.values[name]
        if name in names.definitions and not names.definitions[name].arguments:
            return self.calls.value(names.definitions[name], [])
        # An undeclared E is more likely a forgotten parameter than Euler's number.
        spelling = name.lower() if len(name) > 1 else name
        if spelling in CONSTANTS and not names.has(name):
            return CONSTANTS[spelling]
        if name == "j" and not names.has(name) and type(node) is syntax.Name:
            return joined(0.0, 1.0)
        raise misuse.of_name(node, scope, names)

    def _name(self, node: syntax.Name, scope: Scope) -> Operand:
        value = self._named(node, scope)
        return without_gaps(value, node.name) if node.name in self.names.with_gaps else value

    def _index(self, node: syntax.Index, scope: Scope) -> Operand:
        if node.call is None:
            array = self._named(node, scope)
        else:
            array = self.value(node.call, scope.wanting(True))
        if is_complex(array):
            return joined(*(self._entries(node, part, scope) for part in parts_of(array)))
        return self._entries(node, array, scope)

    def _entries(self, node: syntax.Index, array: Operand, scope: Scope) -> Operand:
        if node.call and not (isinstance(array, Array) and array.ndim == len(node.indices)):
            shape = f"an array with {array.ndim} axes" if isinstance(array, Array) else "one number"
            shape = "a vector" if isinstance(array, Array) and array.ndim == 1 else shape
            raise Fault(f"this call gives {shape}, which cannot be indexed in this way")
        if node.name in self.names.lone_columns and node.words()[-3:] == [",", "1", "]"]:
            node = replace(node, indices=node.indices[:-1])
        if not isinstance(array, Array) or not 0 < array.ndim == len(node.indices):
            raise misuse.of_value(node, array)
        inner = scope.wanting(False)
        indices = [None if type(i) is syntax.Colon else self.value(i, inner) for i in node.indices]
        is_table = len(indices) == 2 and not self.algebra.varies(array.entries)
        if self.array_algebra.has_parameters:
            indices = [None if i is None else self.array_algebra.pinned(i) for i in indices]
        value = subscripted(array, node, indices, scope, self.budget, is_table=is_table)
        return without_gaps(value, node.name) if node.name in self.names.with_gaps else value

    def _call(self, node: syntax.Call, scope: Scope) -> Operand:
        definition = None if node.name in scope.names else self.names.definitions.get(node.name)
        if definition is not None and len(definition.arguments) == len(node.arguments):
            return self.calls.value(definition, [self.value(a, scope) for a in node.arguments])
        if node.name in self.supplied.declared and node.name not in scope.names:
            inner = scope.wanting(False)
            return self.supplied.value(node.name, [self.value(a, inner) for a in node.arguments])
        name = self.names.builtin(node, scope) or ""
        if name not in REDUCTIONS and len(node.arguments) not in ARITIES.get(name, ()):
            raise misuse.of_name(node, scope, self.names)
        if name in ON_WHOLE_ARRAYS:
            return self.reductions.value(name, node, scope)
        if name == "linspace":
            return self.families.linspace(node, scope)
        if name in ON_MATRICES:
            inner = scope.wanting(name != "eye")
            return self.matrices.value(name, *[self.value(a, inner) for a in node.arguments])
        operands = [self.value(argument, scope) for argument in node.arguments]
        if name in ("real", "conj") and not is_complex(operands[0]):
            return self.array_algebra.mapped(lambda same: same, *operands)
        if name in ("imag", "angle") or (name in ON_COMPLEX and is_complex(operands[0])):
            return self.complex.apply(name, *operands)
        if name == "abs":
            self.graph.place_next_nodes(node)
        return self.array_algebra.mapped(partial(self.algebra.apply, name), *operands)

    def _sum(self, node: syntax.Sum, scope: Scope) -> Operand:
        def total(*terms: Value) -> Value:
            signed = zip(terms, node.signs, strict=True)
            return self.algebra.add(
                [t if sign > 0 else self.algebra.negate(t) for t, sign in signed]
            )

        terms = self.operands(node.terms, scope, self.value)
        if any(map(is_complex, terms)):
            return self.complex.total(node.signs, terms)
        return self.array_algebra.mapped(total, *terms)

    def _product(self, node: syntax.Product, scope: Scope) -> Operand:
        is_of_arrays = "@" in node.operators or "\\" in node.operators
        inner = scope.wanting(True) if is_of_arrays else scope
        result, *factors = operands = self.operands(node.operands, inner, self.value)
        if not is_of_arrays and (pair := _signed_factors(node)):
            result, *factors = self._with_signed_power(operands, *pair, scope)
        for operator, factor in zip(node.operators, factors, strict=True):
            if operator != "\\" and (is_complex(result) or is_complex(factor)):
                result = self.complex.product(operator, result, factor)
            else:
                result = self._products[operator](result, factor)
        return result

    def _with_signed_power(
        self, operands: list[Operand], plain: int, size: int, node: Node, scope: Scope
    ) -> list[Operand]:
        """q*abs(q)^c as one factor, which has no kink."""
        call = node.base if isinstance(node, syntax.Power) else node
        power = self.value(node.exponent, scope) if isinstance(node, syntax.Power) else 1.0
        power, base = self.array_algebra.pinned(power), operands[plain]
        is_abs = isinstance(call, syntax.Call) and self.names.builtin(call, scope) == "abs"
        # A product with a matrix or a row may not be entry by entry.
        arrays = [each for each in operands if isinstance(each, Array)]
        is_simple = all(each.ndim == 1 and not (each.is_row or is_complex(each)) for each in arrays)
        if is_abs and is_simple and isinstance(power, float) and power > 0:
            signed = partial(self.algebra.apply, "signed_power")
            operands[plain] = self.array_algebra.mapped(signed, base, power + 1)
            operands[size] = 1.0
        return operands

    def _power(self, node: syntax.Power, scope: Scope) -> Operand:
        base, exponent = self.value(node.base, scope), self.value(node.exponent, scope)
        is_matrix = isinstance(base, Array) and base.ndim == 2 + is_complex(base)
        if is_matrix and node.exponent.words() == ["-", "1"]:
            fix = "For an inverse, write inv(A) or solve(A, b). For reciprocals, write 1/A."
            raise Fault("a matrix to the power -1 has two readings", fix)
        if is_complex(base) or is_complex(exponent):
            return self.complex.mapped(self.complex.pairs.power, base, exponent)
        return self.array_algebra.mapped(self.algebra.power, base, exponent)

    def _transpose(self, node: syntax.Transpose, scope: Scope) -> Operand:
        operand = self.value(node.operand, scope.wanting(True))
        if is_complex(operand):
            fix = "Write conj(a) @ b for an inner product. Swap a matrix's indices in a family."
            raise Fault("a prime on complex values has two readings, with conj or without", fix)
        if not isinstance(operand, Array):
            fix = (
                "A prime is the transpose of an array. It is no derivative, and no part of a name."
            )
            raise Fault("one number has no transpose", fix)
        if node.operand.words()[-1] == "'" and node.operand.stop == node.stop - 1:
            raise Fault("these two primes undo each other", NO_DERIVATIVE)
        is_list = isinstance(node.operand, syntax.List) and operand.ndim == 1
        return self.array_algebra.transposed(operand, None if is_list else node)


def _signed_factors(node: syntax.Product) -> tuple[int, int, Node] | None:
    """The places of two factors that are written as q and as abs(q), and the second of them."""
    if "abs" not in node.words() or not {"*", ".*", "/"}.issuperset(node.operators):
        return None
    factors = [
        (k, each) for k, each in enumerate(node.operands) if not k or node.operators[k - 1] != "/"
    ]
    for size, factor in factors:
        call = factor.base if isinstance(factor, syntax.Power) else factor
        if isinstance(call, syntax.Call) and call.name == "abs" and len(call.arguments) == 1:
            for plain, other in factors:
                if other.words() == call.arguments[0].words():
                    return plain, size, factor
    return None
