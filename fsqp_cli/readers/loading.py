"""From a problem file to a Problem. SymPy is imported only when there is something to compile."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Problem, changed
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.graph.compiling import compiled
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.readers.limits import loading
from fsqp_cli.readers.rereading import Model, Rereading
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.tables.shelf import Shelf
from fsqp_cli.readers.yaml.expansion.arrays import Operand
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.overrides import read_overrides, read_written
from fsqp_cli.readers.yaml.expansion.translation import Changes, Translation, translate
from fsqp_cli.readers.yaml.parsing.constants import Constant
from fsqp_cli.readers.yaml.parsing.outline import Outline, read_outline
from fsqp_cli.readers.yaml.parsing.yaml_tree import read_yaml


def compile_source(
    source: Source, parameters: Mapping[str, object] | None = None, *, objno: int | None = None
) -> ProblemFile:
    """Each parameter given is text in the problem format, a number, or a list or an array.

    `objno` chooses among the objectives of a `.nl` file.
    """
    started, given = time.perf_counter(), parameters or {}
    with loading():
        file = _compile_nl(source, given, objno) if source.is_nl else _compile_yaml(source, given)
    return replace(file, problem=changed(file.problem, load_seconds=time.perf_counter() - started))


def _compile_yaml(
    source: Source, parameters: Mapping[str, object], ledger: Ledger | None = None
) -> ProblemFile:
    outline = _outline(source)
    translation, shelf = _translated(source, outline, parameters)
    formulation, expected, givens, warnings = translation
    formulation.ledger, kind, grid = ledger or formulation.ledger, Model, None
    with shelf.blaming_infinities():
        if outline.equations:
            from fsqp_cli.readers.yaml.dynamics.model import DynamicModel, simulated

            problem, kind = simulated(translation), DynamicModel
        else:
            problem, found, grid, *_ = compiled(formulation)
            problem = changed(problem, warnings=tuple(found))
    matrices = {given.name for given in givens if len(given.indices) > 1}
    matrices |= {name for name, each in formulation.variables.items() if len(each.shape) > 1}
    # The data are kept as they were read, whatever becomes of their files.
    kept = replace(source, data={**source.data, **shelf.contents})
    reader = _Reader(kept, deepcopy(dict(parameters)))
    named = {given.name: given for given in givens}
    model = kind(reader.read, reader.reload, named, list(outline.parameters), formulation.ledger)
    warnings = [*outline.warnings, *shelf.warnings, *warnings, *problem.warnings]
    problem = changed(problem, warnings=tuple(warnings))
    return ProblemFile(
        changed(problem, written=Rereading(model, problem)),
        description=outline.texts.get("description", ""),
        citation=outline.texts.get("source", ""),
        expected=expected,
        data_files=_on_disk(source, shelf.contents),
        givens=tuple(givens),
        tables=shelf.accounts(),
        dropped_rows=shelf.dropped(),
        tolerances={name: each.text for name, each in outline.tolerances.items()},
        objective_grid=grid,
        gradient_formulas=lambda: _gradient_formulas(source, matrices),
    )


def _translated(
    source: Source, outline: Outline, parameters: Mapping[str, object]
) -> tuple[Translation, Shelf]:
    overrides = read_overrides(outline, parameters)
    shelf = Shelf(source, outline.requests(overrides))
    return _translation(outline, source.stem, overrides, shelf, Changes()), shelf


def _translation(
    outline: Outline,
    name: str,
    overrides: Mapping[str, Constant | Operand],
    shelf: Shelf,
    changes: Changes,
) -> Translation:
    with shelf.blaming_infinities():
        if not outline.equations:
            return translate(outline, name, overrides, shelf, changes=changes)
        from fsqp_cli.readers.yaml.dynamics.translation import translate_dynamics

        return translate_dynamics(outline, name, overrides, shelf, changes.numbers)


class _Reader:
    """Reads a file again with some parameters changed, but parses it and its tables only once."""

    def __init__(self, source: Source, parameters: Mapping[str, object]) -> None:
        self._source, self._parameters = source, parameters

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self._source, self._parameters)

    @cached_property
    def _parsed(self) -> tuple[Outline, dict[str, Constant | Operand], Shelf]:
        outline = _outline(self._source)
        overrides = read_overrides(outline, self._parameters)
        return outline, overrides, Shelf(self._source, outline.requests(overrides))

    def read(self, changes: Changes) -> Translation:
        outline, overrides, shelf = self._parsed
        found = _translation(outline, self._source.stem, overrides, shelf, changes)
        return found._replace(warnings=[*outline.warnings, *shelf.warnings, *found.warnings])

    def reload(self, parameters: Mapping[str, object], ledger: Ledger | None) -> Problem:
        with loading():
            return _compile_yaml(self._source, {**self._parameters, **parameters}, ledger).problem


class _NlReader(NamedTuple):
    source: Source
    objno: int | None

    def read(self, changes: Changes) -> Translation:
        from fsqp_cli.readers.nl.reader import read_nl

        return Translation(read_nl(self.source, self.objno)[0], None, [], [])

    def reload(self, parameters: Mapping[str, object], ledger: Ledger | None) -> Problem:
        return compile_source(self.source, parameters, objno=self.objno).problem


def _compile_nl(source: Source, parameters: Mapping[str, object], objno: int | None) -> ProblemFile:
    from fsqp_cli.readers.nl.reader import read_nl
    from fsqp_cli.readers.nl.solution import SolutionWriter

    if parameters:
        raise InputError(
            f"{source.name}: a .nl file has no parameters to set\n"
            "Change the model, and write the file again."
        )
    formulation, header, origins, warnings, objective = read_nl(source, objno)
    assembled = compiled(formulation)
    origins = [origins[group] for group in assembled.groups.tolist()]
    reader = _NlReader(with_data(source), objno)
    problem = changed(assembled.problem, warnings=(*warnings, *assembled.warnings))
    return ProblemFile(
        changed(problem, written=Rereading(Model(reader.read, reader.reload), problem)),
        data_files=_on_disk(source, source.name_files().values()),
        gradient_formulas=lambda: [("d", "(not shown for a .nl file)")],
        solution_text=SolutionWriter(header, origins, formulation.maximize, objective).text,
    )


def _on_disk(source: Source, names: Iterable[str]) -> tuple[Path, ...]:
    return tuple(source.data_path(name) for name in names if name not in source.data)


def read_formulation(source: Source, parameters: Mapping[str, object] | None = None) -> Formulation:
    """A YAML problem as a graph, for translating it to another tool."""
    with loading():
        return _translated(source, _outline(source), parameters or {})[0].formulation


def with_data(source: Source) -> Source:
    """The same source with its CSV files, or its files of names, embedded."""
    if source.is_nl:
        data = dict(source.data)
        for name in source.name_files().values():
            with suppress(Fault):  # Compiling it will warn of this.
                data[name] = source.data_content(name)
        return replace(source, data=data)
    with loading():
        outline = _outline(source)
    shelf = Shelf(source)
    for request in outline.requests({}):
        shelf.content(request)
    return replace(source, data={**source.data, **shelf.contents})


def parameter_values(text: str) -> list[float]:
    """The members of a set such as `1..5`, `linspace(0, 1, 11)`, `[1, 4, 7]` or a family."""
    with loading():
        written = read_written("values", text, [])
        values = Data(Expander({}, {}), Shelf(Source("values", b""))).numbers(written)
    if values.ndim > 1 or not values.size:
        fix = "Write 1..5, linspace(0, 1, 11) or [1, 4, 7]."
        raise written.place.error("expected a set of at least one number", fix)
    return [float(value) for value in values.ravel()]


def _outline(source: Source) -> Outline:
    return read_outline(read_yaml(source.document()))


def _gradient_formulas(source: Source, matrices: set[str]) -> Iterator[tuple[str, str]]:
    from fsqp_cli.readers.yaml.formulas import gradient_formulas

    with loading():
        outline = _outline(source)
    if outline.equations:
        return iter([("d", "(not shown for differential equations)")])
    return gradient_formulas(outline, matrices)
