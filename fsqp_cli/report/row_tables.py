"""Many solves on the screen: the tables of a batch, a sweep and a search from many starts."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from fsqp_cli.report import rows as fields
from fsqp_cli.report.rows import VERDICTS, Row, finished
from fsqp_cli.report.screen import Cell, Column, Screen, Styled, column_widths
from fsqp_cli.report.text import counted, digits, fitted, magnitude

_STYLES = {
    "best": "green",
    "solved": "green",
    "local": "cyan",
    "unchecked": "blue",
    "missed": "yellow",
    "not run": "dim",
}
_COUNTS = {"iter": "iterations", "ncallf": "ncallf", "ncallg": "ncallg"}


def show_batch(screen: Screen, rows: Sequence[Row], seconds: float) -> None:
    columns = [Column("problem", True), Column("n"), Column("m"), Column("verdict", True)]
    columns += map(Column, ("objective", "error", "viol.", *_COUNTS, "time"))
    table: list[list[Cell]] = [
        [
            str(row.get("problem", row["file"])),
            *(digits(fields.size(row, key)) for key in ("x", "constraints")),
            _word(row["verdict"]),
            fitted(row.get("objective"), 13 if screen.width < 100 else 17),
            magnitude(fields.relative_error(row)),
            magnitude(row.get("violation")),
            *(digits(row.get(key)) for key in _COUNTS.values()),
            f"{row['seconds']:.3f}" if "seconds" in row else "-",
        ]
        for row in finished(rows)
    ]
    screen.table(columns, table)
    _explain_failures(screen, rows)
    tally = Counter(row["verdict"] for row in finished(rows))
    _summary(screen, "problem", rows, {word: tally[word] for word in VERDICTS}, seconds)


def show_sweep(screen: Screen, rows: Sequence[Row], seconds: float) -> None:
    parameters, variables = list(rows[0]["parameters"]), fields.component_names(rows)
    columns = [*map(Column, parameters), Column("status", True)]
    columns += map(Column, ("objective", "iter", *variables))
    table: list[list[Cell]] = [
        [
            *(digits(value, 7) for value in row["parameters"].values()),
            _word(row.get("status", "error")),
            digits(row.get("objective")),
            digits(row.get("iterations")),
            *(digits(value, 6) for value in map(fields.components(row).get, variables)),
        ]
        for row in finished(rows)
    ]
    fit = _fitting(screen, columns, table, len(columns) - len(variables))
    screen.table(columns[:fit], [row[:fit] for row in table])
    _admit_cut(screen, len(columns) - fit)
    _explain_failures(screen, rows)
    tally = Counter(row.get("status", "error") for row in finished(rows))
    _summary(screen, "point", rows, tally, seconds)


def show_minima(screen: Screen, minima: Sequence[Row], names: Sequence[str], starts: int) -> None:
    solved = sum(each["count"] for each in minima)
    distinct = counted(len(minima), "distinct minimum", "distinct minima")
    screen.line()
    screen.line(Styled(f"{solved} of {counted(starts, 'start')} solved, with {distinct}", "bold"))
    if not minima:
        return
    columns = [*map(Column, ("objective", "count", *names))]
    table: list[list[Cell]] = [
        [digits(each["objective"]), str(each["count"]), *(digits(v, 6) for v in each["x"])]
        for each in minima
    ]
    # Many points may share one value. A list that must be cut keeps the first of each value.
    values = [digits(each["objective"], 6) for each in minima]
    firsts = [i for i, value in enumerate(values) if not i or value != values[i - 1]]
    fit = _fitting(screen, columns, table, 2)
    screen.list_table(columns[:fit], [row[:fit] for row in table], firsts)
    _admit_cut(screen, len(columns) - fit)


def _fitting(
    screen: Screen, columns: Sequence[Column], rows: Sequence[Sequence[Cell]], least: int
) -> int:
    """How many of the first columns to show."""
    edges = accumulate(width + 2 for width in column_widths(columns, rows))
    return max(least, sum(edge <= screen.width for edge in edges))


def _admit_cut(screen: Screen, variables: int) -> None:
    if variables:
        screen.line(Styled(f"and {counted(variables, 'more variable')}; --plain lists all", "dim"))


def _word(word: str) -> Styled:
    return Styled(word, _STYLES.get(word, "red"))


def _explain_failures(screen: Screen, rows: Sequence[Row]) -> None:
    """Why each run failed. The errors of bad input go to standard error instead."""
    failed = [row for row in rows if row["verdict"] == "failed"]
    if failed:
        screen.line()
    for row in failed:
        screen.paragraph(f"{fields.title(row)}: {row['message'].splitlines()[0]}")


def _summary(
    screen: Screen, noun: str, rows: Sequence[Row], tally: dict[str, int], seconds: float
) -> None:
    parts: list[Cell] = []
    for word, count in {**tally, "not run": len(rows) - len(finished(rows))}.items():
        if count:
            parts += [", " if parts else ": ", Styled(f"{count} {word}", _word(word).style)]
    screen.line()
    screen.line(Styled(f"{counted(len(rows), noun)} in {seconds:.1f} s", "bold"), *parts)
