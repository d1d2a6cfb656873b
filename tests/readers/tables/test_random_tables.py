"""Random tables in random forms give back their numbers, or else a message."""

import random

import pytest

from fsqp_cli.core.errors import InputError
from tests.readers.tables.support import read, workbook
from tests.readers.yaml.support import LOCATED

NAMES = ["t", "T", "y", "m", "Cost", "load", "x1", "Flow", "V", "rate"]
UNITS = ["s", "m", "kg", "K", "°C", "m/s", "%", "kWh"]
LABELS = ["Oats", "Whole milk", "N", "Run 1", "A-2", "Zürich", "b", "St. Ives", "C", "k9", "Eggs"]
TITLES = ["Results", "Trial of May", "Measured, roughly; in 2024", "Cost by run"]
FLAWS = ["", "n/a", "-", "#DIV/0!", "TBD", "low", "<0.1", "m"]


class Sample:
    """A table, and a way to save it."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self.delimiter = pick.choice([",", ", ", ";", "\t", "|", " ", "aligned", "xlsx"])
        self.has_commas = pick.random() < (0.1 if "," in self.delimiter else 0.4)
        self.names = pick.sample(NAMES, pick.randint(1, 4))
        count = pick.randint(2, 8)
        self.places = [pick.choice([0, 1, 2, 3]) for _ in self.names]
        sizes = [pick.choice([9, 900, 90_000]) for _ in self.names]
        self.numbers = [
            [
                round(pick.uniform(-size / 4, size), p) + 0.0
                for size, p in zip(sizes, self.places, strict=True)
            ]
            for _ in range(count)
        ]
        self.labels = pick.sample(LABELS, count) if pick.random() < 0.5 else None
        self.has_header = pick.random() < 0.85
        self.is_grouped = self.delimiter in ";\t" and pick.random() < 0.2

    def number(self, value, places):
        if self.delimiter == "xlsx":
            return value
        text = f"{value:{',' * (self.is_grouped and places > 0)}.{places}f}"
        return text.translate(str.maketrans(".,", ",.")) if self.has_commas else text

    def rows(self):
        rows = [[*map(self.number, row, self.places)] for row in self.numbers]
        return [[a, *b] for a, b in zip(self.labels, rows, strict=True)] if self.labels else rows

    def heading(self):
        pick, corner = self.random, ["Item"] * bool(self.labels)
        units = pick.choices(UNITS, k=len(self.names))
        style = pick.choice(["bare", "bare", "brackets", "row"])
        if style == "brackets":
            return [corner + [f"{a} ({b})" for a, b in zip(self.names, units, strict=True)]]
        return [corner + self.names] + [["-"] * len(corner) + units] * (style == "row")

    def saved(self, rows):
        pick = self.random
        rows = (self.heading() if self.has_header else []) + rows
        titles = pick.choice([[], [], [pick.choice(TITLES), ""]])
        if self.delimiter == "xlsx":
            margin = [None] * (pick.randint(0, 2) if self.has_header else 0)
            return workbook([[title] for title in titles] + [margin + row for row in rows])
        lines = [self.line(row) for row in rows]
        if self.has_header and pick.random() < 0.15:
            titles, lines[0] = [f"# {title}" for title in titles], f"# {lines[0]}"
        text = pick.choice(["\n", "\r\n"]).join(titles + lines)
        return text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    def line(self, row):
        if self.delimiter == "aligned":
            return "".join(cell.rjust(14) for cell in row)
        sign = self.delimiter[0]
        line = self.delimiter.join(f'"{cell}"' if sign in cell else cell for cell in row)
        return line.replace('"#', '#"', 1) if line.startswith('"#') else line

    def question(self):
        """What to ask for, and the columns that are its answer."""
        at = self.random.randrange(len(self.names))
        by_name = [self.names[at], f"data: {self.names[at]}"]
        ask = self.random.choice(["matrix", *(by_name if self.has_header else [])])
        return ask, range(len(self.names)) if ask == "matrix" else [at]

    def answer(self, columns):
        rows = [[row[column] for column in columns] for row in self.numbers]
        return rows if len(columns) > 1 else [row[0] for row in rows]


def outcome(content, ask):
    """The numbers, unless there is a message."""
    try:
        numbers, file = read(content, ask)
    except InputError:
        return None
    return None if file.warnings else numbers


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_a_sound_table_gives_its_numbers_and_seldom_a_message(first):
    messages = 0
    for seed in range(first, first + 200):
        sample = Sample(seed)
        content, (ask, columns) = sample.saved(sample.rows()), sample.question()
        numbers = outcome(content, ask)
        assert numbers in (None, sample.answer(columns)), (seed, content, ask)
        messages += numbers is None
    assert messages < 20


@pytest.mark.parametrize("first", range(0, 600, 200))
def test_a_flaw_gives_a_message_or_changes_nothing(first):
    for seed in range(first, first + 200):
        sample = Sample(seed)
        rows = flawed(sample)
        content, (ask, columns) = sample.saved(rows), sample.question()
        assert outcome(content, ask) in (None, sample.answer(columns)), (seed, content, ask)


def test_rubbish_gives_numbers_or_a_message():
    pieces = [*'\n\n\n\n,,;;\t|"#(', " ", "  ", "y", "m", "-", "1", "2.5", "2024", "n/a", "Total"]
    pick = random.Random(0)
    for _ in range(1500):
        content = "".join(pick.choices(pieces, k=pick.randint(1, 30)))
        ask = pick.choice(["y", "data: y", "matrix", "2"])
        keys = pick.choice(
            ["", "", "key: 1", "footer: 1", "skip: 1", "header: true", "missing: drop"]
        )
        try:
            assert read(content, ask, keys)[0], (content, ask, keys)
        except InputError as error:
            assert LOCATED.match(str(error)), (content, ask, keys)


def flawed(sample):
    """With a cell or a column spoilt, a row commented out, or one that sums the others up."""
    pick, rows, left = sample.random, sample.rows(), int(bool(sample.labels))
    at = pick.randrange(left, len(rows[0]))
    # In a lone column, a first or last cell that is spoilt leaves another sound table.
    is_lone = len(sample.names) == 1
    flaw = pick.choice(["comment", "summary"] + ["cell", "column"] * (not is_lone))
    if flaw == "cell":
        pick.choice(rows if sample.has_header else rows[1:])[at] = pick.choice(FLAWS)
    elif flaw == "column" and sample.has_header:
        text = pick.choice(FLAWS[1:5])
        for row in rows:
            row[at] = text
    elif flaw == "comment":
        row = pick.choice(rows)
        rows.insert(pick.randint(0, len(rows)), [f"#{row[0]}".replace(",", "."), *row[1:]])
    elif flaw == "summary" and sample.labels:
        sums = [sum(column) for column in zip(*sample.numbers, strict=True)]
        label = pick.choice(["Total", "Summe", "Avg", "All", "", "Total 2024"])
        rows.append([label, *map(sample.number, sums, sample.places)])
    return rows
