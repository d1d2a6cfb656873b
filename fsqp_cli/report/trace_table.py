"""A trace as a table of 80 columns, printed one record at a time."""

import textwrap

from fsqp_cli.report.screen import Cell, Column, Styled
from fsqp_cli.report.streams import open_screen
from fsqp_cli.report.text import digits, fitted, magnitude
from fsqp_cli.report.trace import Record

_WIDTHS = {
    "ph": 2,
    "iter": 4,
    "objective": 12,
    "worst": 8,
    "SNECV": 7,
    "d0norm": 7,
    "ktnorm": 7,
    "step": 5,
    "tilt": 5,
    "evals": 5,
}
_NOTE_COLUMN = sum(_WIDTHS.values()) + len(_WIDTHS)


class TraceTable:
    """It reads only records, so a run and its saved trace print the same."""

    def __init__(self, plain: bool) -> None:
        self.screen = open_screen(plain)
        if not plain:
            self.screen.shorten_lists()
        self.has_begun = self.has_ended = False
        #: The tag and text of each kind of note so far, in order.
        self.legend: dict[tuple[str, str], None] = {}

    def show(self, record: Record) -> None:
        if not self.has_begun:
            self.has_begun = True
            self.screen.line("problem ", Styled(record["problem"], "bold"))
            self.screen.line()
            self.screen.line(Styled(_aligned(*_WIDTHS) + "note", "bold"))
        elif "x" in record:
            self._row(_iterate_text(record), record)
        elif "inform" in record:
            self.has_ended = True
            if record.get("notes"):
                self._row("", record)
            self._explain_notes()
            self._ending(record)

    def close(self) -> None:
        if not self.has_ended:
            self._explain_notes()
            self.screen.paragraph("\nThe trace ends here, before the end of its run.", "yellow")

    def _row(self, text: str, record: Record) -> None:
        notes = record.get("notes", [])
        self.legend.update({(note["tag"], note["text"]): None for note in notes})
        for tag in dict.fromkeys(note["tag"] for note in notes) or [""]:
            style = "yellow" if record.get("phase") == 1 else ""
            self.screen.line(Styled(text.ljust(_NOTE_COLUMN), style), Styled(tag, "magenta"))
            text = ""

    def _explain_notes(self) -> None:
        if self.legend:
            self.screen.line()
        for tag, text in self.legend:
            self._wrapped(f"{tag}: {text}", "magenta")

    def _ending(self, ending: Record) -> None:
        self._list("variable", "value", 1, ending["variables"])
        self._list("constraint", "slack", -1, ending["constraints"])
        objective = (
            "" if ending["objective"] is None else f", objective {digits(ending['objective'])}"
        )
        style = "yellow" if ending["inform"] else "green"
        self.screen.line()
        self.screen.line(Styled(ending["status"] + objective, f"bold {style}"))
        self._wrapped(ending["message"], style)

    def _list(self, kind: str, quantity: str, sign: int, entries: list[Record]) -> None:
        columns = [Column(kind, True), Column(quantity), Column("multiplier"), Column("", True)]
        rows: list[list[Cell]] = [
            [
                entry["name"],
                digits(entry["value"] and sign * entry["value"]),
                digits(entry["multiplier"], 7),
                Styled(entry["state"], "red" if entry["state"] == "violated" else "yellow"),
            ]
            for entry in entries
        ]
        notable = [i for i, entry in enumerate(entries) if entry["state"] or kind == "variable"]
        self.screen.list_table(columns, rows, notable)

    def _wrapped(self, text: str, style: str) -> None:
        for line in text.split("\n"):
            self.screen.paragraph(textwrap.fill(line, min(80, self.screen.width)), style)


def _iterate_text(record: Record) -> str:
    return _aligned(
        str(record["phase"]),
        _count(record["iteration"], _WIDTHS["iter"]),
        fitted(record["objective"], _WIDTHS["objective"]),
        *(magnitude(record[key]) for key in ("worst", "snecv", "d0norm", "ktnorm")),
        *(_fraction(record[key]) for key in ("step", "tilt")),
        _count(record["ncallf"] + record["ncallg"], _WIDTHS["evals"]),
    )


def _aligned(*texts: str) -> str:
    return "".join(f"{text:>{width}} " for text, width in zip(texts, _WIDTHS.values(), strict=True))


def _fraction(value: float | None) -> str:
    if value is None or not 0 < value < 0.01:
        return fitted(value, 5, most=3)
    return f"{value:.0e}" if value >= 1e-99 else "0"


def _count(count: int, width: int) -> str:
    for power, suffix in enumerate(("", "k", "M", "G")):
        if len(text := f"{count // 1000**power}{suffix}") <= width:
            break
    return text
