"""What `fsqp solve` does, from Python."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fsqp_cli.answers import Questions
from fsqp_cli.bridges.user_input import read_vector
from fsqp_cli.core.binding import with_parameters
from fsqp_cli.core.calls import Answer, Call, Declared, ledger_of
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Iterate, Listener, StopRun
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.core.result import Result
from fsqp_cli.core.starting import started_from
from fsqp_cli.simulations.answers import direct_caller
from fsqp_cli.solving import solve_problem

if TYPE_CHECKING:
    from fsqp_cli.readers.sources import Source

_QUIET = Options().updated({"iprint": 0})


@dataclass(frozen=True, eq=False)
class Progress:
    """One iterate, as the callback of `solve` sees it."""

    #: 1 while a feasible point is sought, and 2 from then on.
    phase: int
    #: From 1, within its phase.
    iteration: int
    x: Vector
    #: In the user's sign. None in phase 1, and if there is no objective.
    objective: float | None
    #: The largest violation of any constraint.
    violation: float
    #: Whether every constraint holds, the nonlinear equalities to within `epseqn`.
    feasible: bool


def load(
    path_or_name: str | os.PathLike[str] | Mapping[str, object],
    parameters: Mapping[str, object] | None = None,
    *,
    functions: Mapping[str, Callable[..., object]] | None = None,
) -> Problem:
    """Read a problem file, or a bundled problem such as "hs071", or a mapping of its keys.

    `parameters` overrides the file's, each with a number, a list, an array, or text in the
    problem format. `functions` supplies those that the file declares. A bad file raises
    InputError, and a doubtful one gives a UserWarning.
    """
    from fsqp_cli.readers.sources import from_mapping, locate

    if isinstance(path_or_name, Mapping):
        return _loaded(from_mapping(path_or_name), parameters, functions)
    return _loaded(locate(path_or_name), parameters, functions)


def loads(
    text: str,
    parameters: Mapping[str, object] | None = None,
    *,
    functions: Mapping[str, Callable[..., object]] | None = None,
) -> Problem:
    """As `load`, from the text of a problem file. Data files are sought in the working folder."""
    from fsqp_cli.readers.sources import from_text

    return _loaded(from_text(text), parameters, functions)


def _loaded(source: "Source", parameters: Any, functions: Any) -> Problem:
    from fsqp_cli.readers.loading import compile_source  # Only problem files need SymPy.

    if not (parameters is None or isinstance(parameters, Mapping)):
        raise InputError(f"parameters must be a dict, not a {type(parameters).__name__}")
    compiled = compile_source(source, parameters)
    if not isinstance(functions := functions or {}, Mapping):
        raise InputError(f"functions must be a dict, not a {type(functions).__name__}")
    ledger = ledger_of(compiled.problem.budget)
    ledger.check_names(functions)
    ledger.supply(_Direct(dict(functions), ledger.declared))
    for warning in compiled.warnings:
        warnings.warn(warning, stacklevel=3)
    return compiled.problem


class _Direct:
    """Calls Python functions, and pickles if they do."""

    def __init__(self, functions: Mapping[str, Any], declared: Mapping[str, Declared]) -> None:
        self._given, self._caller = (functions, declared), direct_caller(functions, declared)

    def __call__(self, calls: Sequence[Call], deadline: float) -> Iterator[tuple[Call, Answer]]:
        return self._caller(calls, deadline)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Direct, self._given


def solve(
    problem: Problem,
    *,
    parameters: Mapping[str, object] | None = None,
    start: ArrayLike | Result | None = None,
    callback: Callable[[Progress], object] | None = None,
    sensitivity: bool | Sequence[str] = False,
    errors: bool = False,
    **options: object,
) -> Result:
    """Solve a problem from `load`. Bad input raises InputError; a failed run is a Result.

    `options` are those of the command, with `_` for `-`, and override the file's. `parameters`
    gives any parameter or column of data another value for this solve. `start` is the flat
    starting vector, or an earlier result for a warm start. `callback` sees each iterate, and ends
    the run as "interrupted" by returning True or raising StopIteration. `sensitivity`, which may
    list parameters by name, and `errors` fill in the result's `sensitivities` and `fit`.
    """
    if parameters is not None and isinstance(problem, Problem):
        problem = with_parameters(problem, parameters)
    asked = {"start": start, "callback": callback, "sensitivity": sensitivity, "errors": errors}
    return solve_with_keywords(problem, asked | options)


def solve_with_keywords(
    problem: Problem, keywords: Mapping[str, Any], listeners: Sequence[Listener] = ()
) -> Result:
    """`solve`, for a bridge that has listeners of its own."""
    options = dict(keywords)
    start, callback = options.pop("start", None), options.pop("callback", None)
    asked = {name: options.pop(name, False) for name in ("sensitivity", "errors")}
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a Problem, not a {type(problem).__name__}; get one from fsqp_cli.load"
        )
    if isinstance(start, Result):
        problem = started_from(problem, start)
    elif start is not None:
        problem = changed(problem, start=read_vector(start, "start", problem.n), warm=None)
    chosen = _QUIET
    for given in filter(None, (problem.options, options)):
        chosen = chosen.updated(given)
    watchers = [] if callback is None else [_Callback(callback)]
    listeners = [*listeners, *log_listeners(chosen), *watchers]
    questions = Questions(problem, chosen, **asked)
    result = questions.answered(solve_problem(problem, chosen, listeners))
    vars(result)["_problem"] = questions.problem
    return result


def log_listeners(options: Options) -> list[Listener]:
    """The guide's log on standard output, if `iprint` asks for one."""
    if not options.iprint:
        return []
    from fsqp_cli.report.log import GuideLog

    return [GuideLog()]


class _Callback(Listener):
    def __init__(self, callback: Callable[[Progress], object]) -> None:
        if not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}")
        self.callback = callback

    def iterate(self, iterate: Iterate) -> None:
        known = {field.name: getattr(iterate, field.name) for field in fields(Progress)}
        progress = replace(Progress(**known), x=iterate.x.copy())
        try:
            answer = self.callback(progress)
        except StopIteration:
            raise StopRun from None
        # Only a real True stops, since `lambda p: file.write(...)` returns a number.
        if answer is True or answer is np.True_:
            raise StopRun
