"""The tables of `--sensitivity` and `--errors`."""

from collections.abc import Iterable, Mapping

import numpy as np

from fsqp_cli.core.answers import Fit, Sensitivities
from fsqp_cli.core.problem import Problem, component_name
from fsqp_cli.core.result import Result
from fsqp_cli.report.screen import Column, Screen, left_out
from fsqp_cli.report.text import counted, digits, entries_of

#: More variables than this get no column each.
_MOST_COLUMNS = 4
#: Two variables that are correlated beyond this are worth a remark.
_STRONG, _MOST_PAIRS = 0.95, 5


def show_answers(screen: Screen, problem: Problem, result: Result) -> None:
    if result.sensitivities is not None:
        _show_sensitivities(screen, problem, result)
    if result.fit is not None:
        _show_fit(screen, result, result.fit)
    elif result.no_fit:
        screen.paragraph(f"\nNo standard errors: {result.no_fit}.", "yellow")


def _show_sensitivities(screen: Screen, problem: Problem, result: Result) -> None:
    found, reasons = result.sensitivities or {}, result.no_sensitivity
    values = found.parameters if isinstance(found, Sensitivities) else {}
    if not found and not reasons:
        screen.paragraph("\nNo sensitivities: the problem has no parameter that is one number.")
    if found:
        names = problem.labels.components()
        is_short = len(names) <= _MOST_COLUMNS
        columns = [Column("parameter", words=True), Column("value"), Column("objective")]
        columns += map(Column, names) if is_short else [Column("moves most", words=True)]
        rows = []
        for name, slopes in found.items():
            objective, x = slopes["objective"], slopes["x"]
            if x is None:
                moves = ["-"] * (len(columns) - 3)
            elif is_short:
                moves = [digits(slope, 6) for slope in x]
            else:
                most = np.argsort(-abs(x), kind="stable")[:2]
                moves = [", ".join(f"{names[i]} {x[i]:+.4g}" for i in most if x[i]) or "nothing"]
            rows.append([name, digits(values[name], 6), digits(objective, 6), *moves])
        screen.paragraph("\nChange for each unit that a parameter rises", "bold")
        screen.table(columns, rows)
    if reasons:
        screen.line()
    for subject, has_some in (("No derivative", False), ("No derivative of x", True)):
        chosen = {name: why for name, why in reasons.items() if (name in found) == has_some}
        for reason, listed in _by_reason(chosen):
            screen.paragraph(f"{subject} for {listed}: {reason}.", "yellow")


def _by_reason(reasons: Mapping[str, str]) -> Iterable[tuple[str, str]]:
    for reason in dict.fromkeys(reasons.values()):
        yield reason, ", ".join(name for name in reasons if reasons[name] == reason)


def _show_fit(screen: Screen, result: Result, fit: Fit) -> None:
    names = result._labels.components()
    remarks = dict.fromkeys(fit["held"], "held by a limit")
    remarks |= dict.fromkeys(fit["undetermined"], "not determined")
    columns = [Column("variable", words=True), Column("value"), Column("standard error")]
    shown = screen.shown(len(names))
    rows = [[names[i], digits(result.x[i], 7), digits(fit["standard_errors"][i], 4)] for i in shown]
    if remarks:
        columns.append(Column("", words=True))
        rows = [[*row, remarks.get(row[0], "")] for row in rows]
    screen.line()
    screen.table(columns, rows)
    if len(shown) < len(names):
        screen.line(left_out(len(names) - len(shown)))
    _show_definitions(screen, result, fit)
    freedom = counted(fit["degrees_of_freedom"], "degree")
    scatter = digits(fit["residual_sd"], 5)
    lines = [f"\nResidual standard deviation {scatter}, on {freedom} of freedom."]
    strengths = np.triu(np.nan_to_num(abs(fit["correlation"])), 1)
    strongest = np.argsort(-strengths, axis=None, kind="stable")[:_MOST_PAIRS]
    pairs = [
        f"{names[i]} with {names[j]} ({fit['correlation'][i, j]:.4f})"
        for i, j in zip(*np.unravel_index(strongest, strengths.shape), strict=True)
        if strengths[i, j] > _STRONG
    ]
    if pairs:
        lines.append(f"Most strongly correlated: {', '.join(pairs)}.")
    screen.paragraph("\n".join(lines))
    if loose := fit["undetermined"]:
        cause = f"tell {', '.join(loose)} apart" if len(loose) > 1 else f"determine {loose[0]}"
        screen.paragraph(f"The data cannot {cause}. Fix one, or add data that can.", "yellow")


def _show_definitions(screen: Screen, result: Result, fit: Fit) -> None:
    """The long ones are the model and its residuals, which are left to the result."""
    rows = []
    for name, errors in fit["definitions"].items():
        values = dict(entries_of(result.definitions[name]))
        rows += [
            [component_name(name, keys), digits(values[keys], 7), digits(error, 4)]
            for keys, error in (entries_of(errors) if len(values) <= _MOST_COLUMNS else ())
        ]
    if rows:
        screen.line()
        columns = [Column("definition", words=True), Column("value"), Column("standard error")]
        screen.table(columns, rows)
