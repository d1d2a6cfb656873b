"""Names for up to millions of rows, each spelt out only when somebody asks for it."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, overload

import numpy as np

from fsqp_cli.core.problem import Key, Vector, component_name
from fsqp_cli.graph.indexing import Integers

NO_MARK, LOWER, UPPER = -1, 0, 1

#: For each column of indices, the labels that they pick, or None if they stand for themselves.
Spellings = Sequence[Sequence[str] | None]


class Marks:
    """The numbered parts that names are made of: keys, sides, and the indices of members."""

    def __init__(self) -> None:
        self._firsts: list[int] = []
        self._blocks: list[str | Integers] = []
        self._grids: list[Vector] = []
        self._spellings: dict[int, Spellings] = {}
        self._count = 0
        self.add_text(".lower")
        self.add_text(".upper")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_spellings": {}} | state)  # The first release had none.

    def __copy__(self) -> Marks:
        other = Marks()
        vars(other).update({key: copy(value) for key, value in vars(self).items()})
        return other

    def add_text(self, text: str) -> int:
        return self._add(text, np.full(1, np.nan))

    def add_indices(
        self, indices: Integers, grid: Vector | None = None, spellings: Spellings = ()
    ) -> int:
        """A mark for each row of `indices`. With one index, `grid` has its values."""
        if any(spellings):
            self._spellings[len(self._blocks)] = spellings
        return self._add(indices, np.full(len(indices), np.nan) if grid is None else grid)

    def _add(self, block: str | Integers, grid: Vector) -> int:
        self._firsts.append(self._count)
        self._blocks.append(block)
        self._grids.append(grid)
        self._count += len(grid)
        return self._firsts[-1]

    def grid(self) -> Vector:
        """The index value of each mark, or NaN. The last entry is for NO_MARK."""
        return np.concatenate([*self._grids, [np.nan]])

    def __getitem__(self, mark: int) -> str | list[Key]:
        found = bisect_right(self._firsts, mark) - 1
        block = self._blocks[found]
        if isinstance(block, str):
            return block
        indices = block[mark - self._firsts[found]].tolist()
        spellings = self._spellings.get(found) or [None] * len(indices)
        return [labels[i] if labels else i for i, labels in zip(indices, spellings, strict=True)]


class NameTree:
    """Each name is a path from a key through further marks, so rows share their beginnings."""

    def __init__(self, marks: Marks) -> None:
        self.marks = marks
        self._steps = [np.zeros((0, 2), np.int32)]
        self._count = 0

    def extended(self, names: Integers, marks: Integers) -> Integers:
        """Each name with its mark added. The name -1 is the empty one."""
        marked = np.flatnonzero(marks != NO_MARK)
        self._steps.append(np.stack([names[marked], marks[marked]], axis=1, dtype=np.int32))
        names = names.copy()
        names[marked] = self._count + np.arange(len(marked))
        self._count += len(marked)
        return names

    def spelt(self, name: int) -> str:
        if len(self._steps) > 1:
            self._steps = [np.concatenate(self._steps)]
        texts: list[str] = []
        indices: list[Key] = []
        while name >= 0:
            name, mark = self._steps[0][name].tolist()
            part = self.marks[mark]
            if isinstance(part, str):
                texts.append(part)
            else:
                indices += part[::-1]
        return component_name(texts.pop(), indices[::-1]) + "".join(reversed(texts))


class RowNames(Sequence[str]):
    def __init__(self, tree: NameTree, names: Integers) -> None:
        self._tree, self._names = tree, names

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return map(self._tree.spelt, self._names.tolist())

    @overload
    def __getitem__(self, row: int) -> str: ...

    @overload
    def __getitem__(self, row: slice) -> RowNames: ...

    def __getitem__(self, row: int | slice) -> str | RowNames:
        if isinstance(row, slice):
            return RowNames(self._tree, self._names[row])
        return self._tree.spelt(int(self._names[row]))
