"""The slopes of each shape of term, which SymPy finds and compiles once in a process.

A shape is one operation with slots for its operands and constants, such as `a^c` or `c/a`. SymPy
sees only these slots, never a user's text or numbers, and it never computes a value, so its
rewriting cannot change where a function is defined.
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import sympy
from sympy.printing.pycode import PythonCodePrinter

from fsqp_cli.graph.operations import ON_ARRAYS, OPERATIONS, Function


class Shape(NamedTuple):
    #: From the arguments and the result, as arrays, the slope along each edge.
    slopes: Function
    #: The same slopes as Python, with {0} and {1} for the arguments and {r} for the result.
    templates: tuple[str, ...]
    #: For second slopes, the two edges of each. One along the same edge twice is halved.
    pairs: tuple[tuple[int, int], ...] = ()


class _Own(sympy.Function):  # type: ignore[misc]
    """A function that SymPy lacks. It is printed as a call of its name in `operations`."""

    def _pythoncode(self, printer: Any) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args))})"


class spline(_Own):
    """A numbered curve, whose slope is the curve with the next number: see `curves`."""

    def fdiff(self, argindex: int = 1) -> Any:
        return spline(self.args[0], self.args[1] + 1)


class reciprocal(_Own):
    """1/a, but 0 at 0."""

    def fdiff(self, argindex: int = 1) -> Any:
        return -(self**2)


class length(_Own):
    """The root of a sum of squares. At its kink the slope is taken as 0, as that of abs is."""

    def fdiff(self, argindex: int = 1) -> Any:
        return reciprocal(self) / 2


class signed_power(_Own):
    def fdiff(self, argindex: int = 1) -> Any:
        return self.args[1] * unsigned_power(self.args[0], self.args[1] - 1)


class unsigned_power(_Own):
    def fdiff(self, argindex: int = 1) -> Any:
        a, c = self.args
        return c * signed_power(a, c) * reciprocal(unsigned_power(a, 1))


_HOLES = {"a": "{0}", "b": "{1}", "r": "{r}"}
_FORMULAS: dict[str, Function] = {
    "abs": sympy.Abs,
    "spline": spline,
    "length": length,
    "signed_power": signed_power,
    "square": lambda a: a**2,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "monomial": lambda a, b: a**b,
    "log10": lambda a: sympy.log(a, 10),
    "log2": lambda a: sympy.log(a, 2),
}


def formula(name: str) -> Function:
    """The SymPy function for an operation."""
    function: Function = _FORMULAS.get(name) or getattr(sympy, name)
    return function


class _Printer(PythonCodePrinter):  # type: ignore[misc]
    """Prints bare names, which mean `math` in one namespace and NumPy in another."""

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, exponent = self._print(power.base), power.exp
        if exponent.is_Number and exponent < 0:
            return f"(1/({self._print(power.base**-exponent)}))"
        if exponent == 2:
            return f"(({base})*({base}))"
        if exponent == sympy.S.Half:
            return f"sqrt({base})"
        return f"pow({base}, {self._print(exponent)})"

    def _print_log(self, log: Any) -> str:
        # Only the slopes of a^b along b have a logarithm of a slot, and at a = 0 they are 0.
        argument = self._print(log.args[0])
        return f"log({argument} + ({argument} == 0))" if log.free_symbols else f"log({argument})"

    def _print_Pi(self, pi: Any) -> str:
        return repr(float(pi))


@cache
def shape(code: int) -> Shape:
    return _compiled(code, _slopes(code).values())


@cache
def second_shape(code: int) -> Shape:
    slopes = _slopes(code)
    seconds = {
        (i, j): _tidied(slope.diff(slot) / (1 + (i == j)))
        for i, slope in enumerate(slopes.values())
        for j, slot in enumerate(slopes)
        if i <= j and slope.has(slot)
    }
    return _compiled(code, seconds.values())._replace(pairs=tuple(seconds))


def _term(code: int) -> tuple[Any, Any]:
    operation = OPERATIONS[code]
    slots = sympy.symbols("a b")[: operation.arity]
    return formula(operation.name)(*slots), slots


def _slopes(code: int) -> dict[Any, Any]:
    term, slots = _term(code)
    varied = (slot for i, slot in enumerate(slots) if i != OPERATIONS[code].constant_slot)
    return {slot: _tidied(term.diff(slot)) for slot in varied}


def _compiled(code: int, formulas: Iterable[Any]) -> Shape:
    (term, slots), result = _term(code), sympy.Symbol("r")
    slopes = [slope.xreplace({term: result}) for slope in formulas]
    printer = _Printer({"fully_qualified_modules": False})
    namespace = ON_ARRAYS | {"pow": ON_ARRAYS["power"]}
    compiled = sympy.lambdify([*slots, result], slopes, [namespace], printer, docstring_limit=0)
    texts = [printer.doprint(slope) for slope in slopes]
    return Shape(compiled, tuple(re.sub(r"\b[abr]\b", lambda m: _HOLES[m[0]], t) for t in texts))


def _tidied(slope: Any) -> Any:
    """SymPy gives b*a^b/a, which is undefined at a = 0 where b*a^(b - 1) need not be."""
    return (
        sympy.powsimp(slope) if any(p.exp.free_symbols for p in slope.atoms(sympy.Pow)) else slope
    )
