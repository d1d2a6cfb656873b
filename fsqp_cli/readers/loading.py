"""From a problem file to a Problem. SymPy is imported only when there is something to compile."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.graph.assembly import assemble
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.readers.limits import room_to_load
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.tables import Column, read_column
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.overrides import read_overrides, read_written
from fsqp_cli.readers.yaml.expansion.translation import translate
from fsqp_cli.readers.yaml.parsing.outline import Listed, Outline, read_outline
from fsqp_cli.readers.yaml.parsing.yaml_tree import read_yaml


def compile_source(source: Source, parameters: Mapping[str, object] | None = None) -> ProblemFile:
    """Each parameter given is text in the problem format, a number, or a list or an array."""
    started = time.perf_counter()
    with _loading():
        file = (_compile_nl if source.is_nl else _compile_yaml)(source, parameters or {})
    return replace(file, problem=replace(file.problem, load_seconds=time.perf_counter() - started))


def _compile_yaml(source: Source, parameters: Mapping[str, object]) -> ProblemFile:
    columns, outline = _Columns(source), _outline(source)
    overrides = read_overrides(outline, parameters)
    formulation, expected = translate(outline, source.stem, overrides, columns.read)
    assembled = assemble(formulation)
    return ProblemFile(
        assembled.problem,
        description=outline.texts.get("description", ""),
        citation=outline.texts.get("source", ""),
        expected=expected,
        warnings=(*outline.warnings, *assembled.warnings),
        data_files=_on_disk(source, columns.contents),
        objective_grid=assembled.objective_grid,
        gradient_formulas=lambda: _gradient_formulas(source),
    )


def _compile_nl(source: Source, parameters: Mapping[str, object]) -> ProblemFile:
    from fsqp_cli.readers.nl.reader import read_nl
    from fsqp_cli.readers.nl.solution import SolutionWriter

    if parameters:
        raise InputError(
            f"{source.name}: a .nl file has no parameters to set\n"
            "Change the model, and write the file again."
        )
    formulation, header, origins, warnings = read_nl(source)
    assembled = assemble(formulation)
    origins = [origins[group] for group in assembled.groups.tolist()]
    return ProblemFile(
        assembled.problem,
        warnings=(*warnings, *assembled.warnings),
        data_files=_on_disk(source, source.name_files().values()),
        gradient_formulas=lambda: [("d", "(not shown for a .nl file)")],
        solution_text=SolutionWriter(header, origins, formulation.maximize).text,
    )


def _on_disk(source: Source, names: Iterable[str]) -> tuple[Path, ...]:
    return tuple(source.data_path(name) for name in names if name not in source.data)


def read_formulation(source: Source, parameters: Mapping[str, object] | None = None) -> Formulation:
    """A YAML problem as a graph, for translating it to another tool."""
    with _loading():
        outline = _outline(source)
        overrides = read_overrides(outline, parameters or {})
        return translate(outline, source.stem, overrides, _Columns(source).read)[0]


def with_data(source: Source) -> Source:
    """The same source with its CSV files, or its files of names, embedded."""
    if source.is_nl:
        data = dict(source.data)
        for name in source.name_files().values():
            with suppress(Fault):  # Compiling it will warn of this.
                data[name] = source.data_content(name)
        return replace(source, data=data)
    with _loading():
        outline = _outline(source)
    pending = [*outline.parameters.values(), *outline.expected.values()]
    pending += [value for v in outline.variables.values() for value in v.attributes.values()]
    columns = _Columns(source)
    for _, content in pending:
        if isinstance(content, Listed):
            pending += content.entries
        elif isinstance(content, Column):
            columns.content(content)
    return replace(source, data={**source.data, **columns.contents})


def parameter_values(text: str) -> list[float]:
    """The members of a set such as `1..5`, `linspace(0, 1, 11)`, `[1, 4, 7]` or a family."""
    with _loading():
        written = read_written("values", text, [])
        values = Data(Expander({}, {}), _Columns(Source("values", b"")).read).array(written)
    if values.ndim > 1 or not values.size:
        fix = "Write 1..5, linspace(0, 1, 11) or [1, 4, 7]."
        raise written.place.error("expected a set of at least one number", fix)
    return [float(value) for value in values.ravel()]


@contextmanager
def _loading() -> Iterator[None]:
    try:
        with room_to_load(), np.errstate(all="ignore"):
            yield
    except InputError as error:
        # The traceback of a deep recursion is huge, and says nothing that the message does not.
        error.__context__ = None
        raise error.with_traceback(None) from None


def _outline(source: Source) -> Outline:
    return read_outline(read_yaml(source.document()))


def _gradient_formulas(source: Source) -> Iterator[tuple[str, str]]:
    from fsqp_cli.readers.yaml.formulas import gradient_formulas

    with _loading():
        outline = _outline(source)
    return gradient_formulas(outline)


class _Columns:
    """Reads the columns that a source asks for, and each file once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.contents: dict[str, bytes] = {}

    def content(self, column: Column) -> bytes:
        if column.file not in self.contents:
            with _blamed(column):
                self.contents[column.file] = self.source.data_content(column.file)
        return self.contents[column.file]

    def read(self, column: Column) -> list[float]:
        content = self.content(column)
        with _blamed(column):
            return read_column(column, content)


@contextmanager
def _blamed(column: Column) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise column.place.error(f"{quoted(column.file)}: {fault.cause}", fault.fix) from None
