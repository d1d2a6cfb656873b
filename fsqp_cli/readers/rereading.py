"""The file behind a problem. A solve that asks nothing more of it pays nothing."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import (
    Observations,
    Problem,
    Sides,
    Squares,
    StandIn,
    Varied,
    Vector,
    Written,
    changed,
)
from fsqp_cli.core.problem_file import Given
from fsqp_cli.graph import binding, fits, stand_ins
from fsqp_cli.graph.binding import CompiledForm
from fsqp_cli.graph.compiling import compiled
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.parametric import Stale
from fsqp_cli.graph.sides import sides_at
from fsqp_cli.graph.simulated import Sites
from fsqp_cli.readers import values as checks
from fsqp_cli.readers.limits import loading
from fsqp_cli.readers.yaml.expansion.translation import Changes, Translation

#: A loop may go back and forth between a few forms, as a condition comes and goes.
_MOST_FORMS = 8

Numbers = Mapping[str, Vector]


@dataclass(eq=False)
class Model:
    """What all the bindings of one loaded file share."""

    read: Callable[[Changes], Translation]
    #: Loads the file anew, with further overrides. It must pickle.
    reload: Callable[[Mapping[str, object], Ledger | None], Problem]
    givens: Mapping[str, Given] = field(default_factory=dict)
    #: The names under `parameters`.
    declared: Collection[str] = ()
    ledger: Ledger | None = None
    #: The latest first, each with the warnings of reading it.
    _forms: Sequence[tuple[CompiledForm, tuple[str, ...]]] = ()
    #: The names that cannot stay nodes of a graph, so that each value takes a reading.
    _refused: set[frozenset[str]] = field(default_factory=set)

    def translated(self, changes: Changes) -> Translation:
        translation = self.read(changes)
        translation.formulation.ledger = self.ledger
        return translation

    def bound(self, numbers: Numbers) -> Problem:
        for form, warnings in self._forms:
            if form.formulation.free.keys() == numbers.keys():
                with suppress(Stale, Fault, InputError):
                    return _bound(form, warnings, numbers)
        loaded = {name: checks.given_named(name, self.givens) for name in numbers}
        resized = [name for name in numbers if numbers[name].shape != loaded[name].shape]
        try:
            with loading():
                return self._compiled(numbers, {name: loaded[name].shape for name in resized})
        except InputError as error:
            if not resized:
                raise
            cause = checks.misshapen(resized[0], loaded[resized[0]], numbers[resized[0]])
            raise InputError(f"{cause}, and the problem does not fit that\n{error}") from None

    def _compiled(self, numbers: Numbers, earlier: Mapping[str, tuple[int, ...]]) -> Problem:
        found = None
        if frozenset(numbers) not in self._refused:
            with suppress(Stale, Fault, InputError):
                translation = self.translated(Changes(numbers, numbers.keys()))
                form, warnings = CompiledForm(translation.formulation), tuple(translation.warnings)
                found = _bound(form, warnings, numbers)
        if found is None:
            # If the values are at fault, this says so in the words of a fresh load.
            translation = self.translated(Changes(numbers))
            assembled = compiled(translation.formulation)
            self._refused.add(frozenset(numbers))
            return changed(assembled.problem, warnings=(*translation.warnings, *assembled.warnings))
        for name, shape in earlier.items():
            uses = form.uses(name)
            kept = uses[tuple(map(slice, shape))]
            if kept.size < uses.size and kept.sum() == uses.sum() > 0:
                raise InputError("Nothing uses the further entries.")
        self._forms = [(form, warnings), *self._forms[: _MOST_FORMS - 1]]
        return found


def _bound(form: CompiledForm, warnings: tuple[str, ...], numbers: Numbers) -> Problem:
    with loading() if form.is_recut else np.errstate(all="ignore"):
        problem = form.bound(numbers)
    return changed(problem, warnings=warnings + problem.warnings) if warnings else problem


class Rereading(Written):
    """A model with some values, and the problem that they give."""

    def __init__(self, model: Model, problem: Problem, numbers: Numbers | None = None) -> None:
        self._model, self._problem, self._numbers = model, problem, numbers or {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _reloaded, (self._model.reload, {}, self._model.ledger, self._numbers)

    @cached_property
    def givens(self) -> Sequence[Given]:
        if not self._numbers:
            return list(self._model.givens.values())
        with loading():
            return self._model.read(Changes(self._numbers)).givens

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        found = {g.name: g.numbers for g in self.givens if g.numbers is not None and not g.indices}
        return {name: float(found[name]) for name in self._model.declared if name in found}

    def bound(self, values: Mapping[str, object]) -> Problem:
        if not values:
            return changed(self._problem, written=self)
        model, numbers, texts = self._model, dict(self._numbers), {}
        for name, value in values.items():
            found = None
            if not (isinstance(value, str) and name in model.declared):
                loaded = checks.given_named(name, model.givens)
                found = checks.numbers_for(model.givens[name], loaded, value)
            if found is None:
                texts[name] = value
                numbers.pop(name, None)
            else:
                numbers[name] = found
        if texts:
            return _reloaded(model.reload, texts, model.ledger, numbers).bound({})
        problem = model.bound(numbers)
        return changed(problem, written=Rereading(model, problem, numbers))

    def varied(self, names: Collection[str]) -> Varied:
        with self._reading(Changes({}, names, for_slopes=True)) as formulation:
            return binding.varied(formulation)

    def stand_in(
        self, problem: Problem, x: Vector, allows: Callable[[Vector], bool], names: Collection[str]
    ) -> StandIn:
        with self._reading(Changes({}, names, for_slopes=True)) as formulation:
            sampler = stand_ins.Sampler(formulation)
        # Loading holds a lock, which is not to be held through the calls.
        polynomials, z = sampler.fitted(problem, x, allows)
        with loading():
            formulation = stand_ins.standing_in(formulation, polynomials)
            if names:
                varied = binding.varied(formulation)
                return StandIn(varied.problem, np.append(x, z), varied, None)
            squares = fits.squares(formulation)
            return StandIn(compiled(formulation).problem, np.append(x, z), None, squares)

    def check_names(self, names: Collection[str]) -> None:
        for name in names:
            checks.given_named(name, self._model.givens)

    @contextmanager
    def _reading(self, changes: Changes = Changes()) -> Iterator[Formulation]:  # noqa: B008
        changes = changes._replace(numbers={**self._numbers, **changes.numbers})
        with loading():
            yield self._model.translated(changes).formulation

    def _with_results(self, formulation: Formulation, x: Vector) -> Vector:
        """x and the results of the calls that were made there. No further call is made."""
        if not formulation.calls:
            return x
        return Sites(formulation, BlockBuilder(formulation.graph)).with_known_results(x)

    def sides(self, x: Vector, values: Vector, shares: Mapping[int, Any]) -> Sides:
        with self._reading() as formulation:
            return sides_at(formulation, self._with_results(formulation, x), values, shares)

    def observations(
        self, x: Vector, columns: Mapping[str, Vector], changes: Mapping[str, Vector]
    ) -> Observations | None:
        with self._reading(Changes(changes)) as formulation:
            return fits.observations(formulation, self._with_results(formulation, x), columns)

    def squares(self) -> Squares | None:
        with self._reading() as formulation:
            return fits.squares(formulation)


def _reloaded(
    reload: Callable[[Mapping[str, object], Ledger | None], Problem],
    overrides: Mapping[str, object],
    ledger: Ledger | None,
    numbers: Numbers,
) -> Written:
    written = reload(overrides, ledger).written
    assert written is not None
    written = written.bound(numbers).written
    assert written is not None
    return written
