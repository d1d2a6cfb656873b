"""A second reading of the trusted test problems, by Python itself.

It shares no code with the front end: each expression is respelt as Python and evaluated.
"""

import csv
import math
import re
from functools import cache
from itertools import pairwise

import numpy as np
import yaml


class FromOne:
    def __init__(self, array):
        self.array = np.asarray(array, float)

    def __getitem__(self, index):
        indices = index if isinstance(index, tuple) else (index,)
        assert min(indices) >= 1
        return self.array.item(*(int(i) - 1 for i in indices))

    def __len__(self):
        return len(self.array)

    def __iter__(self):
        return iter(self.array.tolist())


def linspace(a, b, count):
    return np.linspace(a, b, int(count)).tolist()


def as_python(text):
    text = " ".join(text.split()).replace("^", "**")
    text = re.sub(r"\b(lambda|pass)\b", r"\1_", text)
    return re.sub(r"in ([^ ]+)\.\.([^ )]+)", r"in range(int(\1), int(\2) + 1)", text)


class Oracle:
    def __init__(self, path, x):
        self.file = yaml.load(path.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self.names = vars(math) | {"linspace": linspace, "null": math.nan, "ln": math.log}
        self.folder = path.parent
        for name, written in self.file.get("parameters", {}).items():
            self.bind(name, self.constant(written))
        self.start, offset = [], 0
        for name, written in self.file["variables"].items():
            attributes = written if isinstance(written, dict) else {"start": written}
            start = np.array(self.constant(attributes.get("start", "0")), float)
            if "size" in attributes:
                start = np.broadcast_to(start, int(self.constant(attributes["size"])))
            self.start += start.ravel().tolist()
            self.bind(name, x[offset : offset + start.size].reshape(start.shape))
            offset += start.size
        for head, body in self.file.get("definitions", {}).items():
            name, _, arguments = head.partition("(")
            function = cache(eval(f"lambda {arguments[:-1]}: {as_python(body)}", self.names))
            self.names[name] = function if arguments else function()

    def bind(self, name, value):
        self.names[as_python(name)] = FromOne(value) if np.ndim(value) else float(value)

    def constant(self, written):
        if isinstance(written, list):
            return [self.constant(entry) for entry in written]
        if isinstance(written, dict):
            with (self.folder / written["csv"]).open() as table:
                return [float(row[written["column"]]) for row in csv.DictReader(table)]
        value = eval(f"({as_python(written)})", self.names)
        return value if isinstance(value, int | float) else list(value)

    def entries(self, key):
        section = self.file.get(key, [])
        if isinstance(section, str):
            return [section]
        return list(section.values()) if isinstance(section, dict) else section

    def objective(self):
        """The largest of what is minimised."""
        values = [np.max(self.constant(entry)) for entry in self.entries("minimize")]
        values += [-np.min(self.constant(entry)) for entry in self.entries("maximize")]
        return max(values, default=-math.inf)

    def constraints(self):
        """The value of each row, in file order. Only `abs(A) <= U` is unpacked."""
        values = []
        for entry in self.entries("constraints"):
            comparison, keyword, loops = as_python(entry).partition(" for ")
            while comparison.count("(") > comparison.count(")"):
                more, keyword, loops = loops.partition(" for ")
                comparison += " for " + more
            parts = re.split(r"(<=|>=|==)", comparison)
            if inner := re.fullmatch(r"abs(\(.*\)) ", parts[0]):
                parts = [f"-({parts[2]})", "<=", inner[1], *parts[1:]]
            rows = [
                f"({b}) - ({a})" if operator == ">=" else f"({a}) - ({b})"
                for (a, b), operator in zip(pairwise(parts[::2]), parts[1::2], strict=True)
            ]
            values += np.ravel(
                eval(f"[[{', '.join(rows)}] {keyword} {loops}]", self.names)
            ).tolist()
        return values
