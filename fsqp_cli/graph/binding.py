"""A problem that is compiled once, and then given other values of some parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Problem, Varied, Vector, changed
from fsqp_cli.graph import elementwise, slopes
from fsqp_cli.graph.compiling import compiled
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OUTPUT
from fsqp_cli.graph.parametric import Constants, ParametricGraph, Stale


class CompiledForm:
    """It is never changed, so threads may share it. Make it with NumPy's warnings off."""

    def __init__(self, formulation: Formulation) -> None:
        assert isinstance(formulation.graph, ParametricGraph)
        self.formulation, self._graph = formulation, formulation.graph
        self._is_finite = {k: np.isfinite(free.numbers) for k, free in formulation.free.items()}
        keys = {key for each in formulation.variables.values() for key in each.varying}
        keys |= {"lower", "upper"} if keys & {"lower", "upper"} else set()
        self._vectors = {key: _of_variables(formulation, key) for key in keys}
        has_worst_cases = bool(self._graph.index_names or formulation.tolerances)
        #: Rows over intervals or tolerances are cut from the graph in every round of a solve in
        #: any case, and a routine's own work outweighs the cutting.
        self.is_recut = has_worst_cases or OUTPUT in self._graph.codes
        self._assembled = None if self.is_recut else compiled(formulation)

    def bound(self, numbers: Mapping[str, Vector]) -> Problem:
        """Its warnings are those of compiling. This raises Stale for values that it cannot take."""
        constants = self._graph.constants(self._flattened(numbers))
        vectors = {k: w * constants.values[nodes] for k, (w, nodes) in self._vectors.items()}
        if "lower" in vectors and (vectors["lower"] > vectors["upper"]).any():
            raise Stale
        if "scale" in vectors and (vectors["scale"] <= 0).any():
            raise Stale
        if self._assembled is None:
            assembled = compiled(self._plain(constants, vectors))
            return changed(assembled.problem, warnings=tuple(assembled.warnings))
        problem = self._assembled.bound(constants.parameters, vectors)
        return changed(problem, warnings=tuple(self._assembled.warnings))

    def uses(self, name: str) -> Vector:
        """How often each entry of a parameter is used."""
        graph, variables = self._graph, [nodes for _, nodes in self._vectors.values()]
        used = np.concatenate([np.array(graph.operands), *variables, *graph.pinned])
        counts = np.bincount(used, minlength=len(graph))[graph.parameters]
        names = list(self._is_finite)
        first = sum(int(self._is_finite[each].sum()) for each in names[: names.index(name)])
        is_finite = self._is_finite[name]
        uses = np.ones(is_finite.shape)
        uses[is_finite] = counts[first : first + is_finite.sum()]
        return uses

    def _flattened(self, numbers: Mapping[str, Vector]) -> Vector:
        """An entry that is not finite leaves out a row or a bound, so it is part of the form."""
        parts = []
        for name, free in self.formulation.free.items():
            given, is_finite = numbers[name], self._is_finite[name]
            if given.shape != is_finite.shape or (np.isfinite(given) != is_finite).any():
                raise Stale
            parts.append(given[is_finite])
            if len(parts[-1]) < given.size:
                rest = given[~is_finite], free.numbers[~is_finite]
                if not np.array_equal(*rest, equal_nan=True):
                    raise Stale
        return np.concatenate(parts)

    def _plain(self, constants: Constants, vectors: Mapping[str, Vector]) -> Formulation:
        variables, first = {}, 0
        for name, variable in self.formulation.variables.items():
            own = slice(first, first := first + len(variable.start))
            variables[name] = variable._replace(**{k: v[own] for k, v in vectors.items()})  # type: ignore[arg-type]
        return replace(self.formulation, graph=self._graph.plain(constants), variables=variables)


def varied(formulation: Formulation) -> Varied:
    graph, assembled = formulation.graph, compiled(formulation)
    assert isinstance(graph, ParametricGraph)
    bounds = [_of_variables(formulation, key) for key in ("lower", "upper")]
    rows = [section.rows.node for section in assembled.sections]
    lower, upper = (slopes.slopes_of(graph, np.where(n, w, 0.0), n) for w, n in bounds)
    flaws = slopes.flaws(graph, np.concatenate([*rows, *(nodes for _, nodes in bounds)]))
    parameters = graph.value_of(graph.parameters)
    return Varied(assembled.problem, parameters, dict(formulation.free), lower, upper, flaws)


def _of_variables(formulation: Formulation, key: str) -> tuple[Vector, Integers]:
    """The start, a bound or the scale of all variables, each as a weight times a fixed node."""
    parts = (
        elementwise.columns(each.varying.get(key, getattr(each, key)), len(each.start))
        for each in formulation.variables.values()
    )
    weights, nodes = map(np.concatenate, zip(*parts, strict=True))
    return weights, nodes
