"""How a problem file was understood, for `fsqp check`."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.options import Options
from fsqp_cli.core.places import listing
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.report.givens import show_givens, show_tables
from fsqp_cli.report.screen import Cell, Column, Screen, Styled
from fsqp_cli.report.text import counted, digits, magnitude
from fsqp_cli.report.trajectory import show_trajectory


def show_overview(screen: Screen, file: ProblemFile) -> None:
    problem = file.problem
    screen.line("problem ", Styled(problem.name, "bold"))
    for text in filter(None, (file.description, file.citation)):
        screen.paragraph(text.strip(), "dim")
    screen.paragraph("\n" + "\n".join(_facts(file)))
    show_tables(screen, file.tables)
    show_givens(screen, file.givens)
    with np.errstate(all="ignore"):
        outside = _variables(screen, problem)
        failure = _simulation(screen, problem)
        undefined = _objectives(screen, problem)
        violated = _constraints(screen, problem)
    faults = [
        f"The start {verb} {counted(count, noun)}{rest}."
        for verb, count, noun, rest in (
            ("violates", outside, "bound", ""),
            ("violates", violated, "constraint", ""),
            ("leaves", undefined, "objective", " undefined"),
        )
        if count
    ]
    faults += [f"Simulated from the start, {failure}."] * bool(failure)
    verdict = " ".join(faults) or "The start is feasible."
    screen.paragraph("\n" + verdict, "yellow" if faults else "green")


def show_gradients(screen: Screen, file: ProblemFile) -> None:
    screen.line()
    screen.line(Styled("gradients", "bold"))
    for name, formula in file.gradient_formulas():
        screen.line(Styled(name, "cyan"), " = ", formula)


def _groups(problem: Problem) -> list[tuple[str, int]]:
    """The kinds of constraint in the solver's order, with how many there are of each."""
    kinds = "nonlinear inequality", "linear inequality", "nonlinear equality", "linear equality"
    counts = problem.inequalities.count, len(problem.b), problem.equalities.count, len(problem.e)
    return list(zip(kinds, counts, strict=True))


def _facts(file: ProblemFile) -> Iterator[str]:
    problem, expected = file.problem, file.expected
    count = problem.objectives.count
    sense, worst = ("maximize", "smallest") if problem.maximize else ("minimize", "largest")
    goal = f"{sense} {f'the {worst} of ' * (count > 1)}{counted(count, 'objective')}"
    yield f"goal:         {goal if count else 'find a feasible point'}"
    yield f"variables:    {problem.n}"
    if isinstance(dynamics := problem.restatement, Dynamics):
        states = [name for name in dynamics.signals if name not in dynamics.controls]
        yield f"states:       {listing(states)}, as functions of {dynamics.clock}"
        yield f"controls:     {listing(dynamics.controls) or 'none'}"
    kinds = [counted(n, kind, kind[:-1] + "ies") for kind, n in _groups(problem) if n]
    yield f"constraints:  {', '.join(kinds) or 'none'}"
    if file.tolerances:
        amounts = ", ".join(f"{name} +/- {text}" for name, text in file.tolerances.items())
        yield f"tolerances:   {amounts}; each value at the start is the worst found"
    if problem.options:
        yield f"options:      {', '.join(f'{k} {v}' for k, v in problem.options.items())}"
    if file.data_files:
        yield f"data:         {', '.join(path.name for path in file.data_files)}"
    for name, count in file.dropped_rows.items():
        yield f"dropped:      {counted(count, 'row')} of {name}, for missing values"
    if expected and expected.objective is not None:
        yield f"expected:     {digits(expected.objective)}"
    if expected and expected.local:
        yield f"local minima: {', '.join(map(digits, expected.local))}"


def _variables(screen: Screen, problem: Problem) -> int:
    start, lower, upper = problem.start, problem.lower, problem.upper
    excess = np.maximum(np.maximum(lower - start, start - upper), 0)
    rows = [
        [name, *map(digits, numbers), _violation(amount)]
        for name, *numbers, amount in zip(
            problem.labels.components(), start, lower, upper, excess, strict=True
        )
    ]
    titles = ("start", "lower", "upper", "violation")
    outside = np.flatnonzero(excess).tolist()
    screen.list_table([Column("variable", True), *map(Column, titles)], rows, outside)
    return len(outside)


def _simulation(screen: Screen, problem: Problem) -> str:
    """Returns why it ends early, if it does."""
    if not isinstance(dynamics := problem.restatement, Dynamics):
        return ""
    show_trajectory(screen, dynamics, dynamics.trajectory(problem.start))
    return dynamics.failure(problem.start)


def _objectives(screen: Screen, problem: Problem) -> int:
    block = problem.objectives
    values = block.values(problem.start) * (-1 if problem.maximize else 1)
    absolute = np.full(block.count, Options().updated(problem.options).absolute)
    if problem.absolute is not None:
        absolute |= problem.absolute
    rows = [
        [name, "absolute value" if is_absolute else "as written", _value(value)]
        for name, is_absolute, value in zip(
            problem.labels.objectives, absolute, values, strict=True
        )
    ]
    undefined = np.flatnonzero(~np.isfinite(values)).tolist()
    columns = [Column("objective", True), Column("taken", True), Column("at start")]
    screen.list_table(columns, rows, undefined)
    return len(undefined)


def _constraints(screen: Screen, problem: Problem) -> int:
    x = problem.start
    g, h = problem.inequalities.values(x), problem.equalities.values(x)
    A, E = problem.A @ x - problem.b, problem.E @ x - problem.e
    # The solver, too, holds a linear constraint only to rounding.
    rounding = 1e-12 * (1 + np.concatenate([abs(M) @ np.abs(x) for M in (problem.A, problem.E)]))
    linear = np.concatenate((A, np.abs(E)))
    beyond_A, beyond_E = np.split(np.where(linear <= rounding, 0, linear), [len(A)])
    excess = np.concatenate((np.maximum(g, 0), beyond_A, np.abs(h), beyond_E))
    kinds = [kind for kind, count in _groups(problem) for _ in range(count)]
    rows = [
        [name, kind, _value(value), _violation(amount)]
        for name, kind, value, amount in zip(
            problem.labels.constraints, kinds, np.concatenate((g, A, h, E)), excess, strict=True
        )
    ]
    violated = np.flatnonzero(excess).tolist()
    words = [Column("constraint", True), Column("kind", True)]
    screen.list_table([*words, Column("at start"), Column("violation")], rows, violated)
    return len(violated)


def _value(value: float) -> Cell:
    return digits(value) if np.isfinite(value) else Styled("undefined", "red")


def _violation(amount: float) -> Cell:
    return Styled(magnitude(amount), "red" if amount else "dim")
