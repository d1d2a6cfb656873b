"""`objno`: the reader takes a `.nl` file's first objective, so another is put in that place."""

import re
from dataclasses import replace

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.sources import Source
from fsqp_cli.report.text import counted

#: The third number of the second line counts the objectives.
_COUNT = re.compile(r"g.*\n\s*\d+\s+\d+\s+(\d{1,9})")
#: The segments for an objective's nonlinear and linear parts, with its index.
_SEGMENT = re.compile(r"^([ \t]*[OG][ \t]*)(\d{1,9})", re.MULTILINE)


def with_objective(source: Source, objno: int) -> Source:
    """Every line keeps its number. For `objno` 0, the objective is a new one that is always 0."""
    text = "" if source.is_binary_nl else source.document().text
    if not (header := _COUNT.match(text)):
        return source  # The reader will say what is wrong with it.
    count = int(header[1])
    if objno > max(count, 1):
        raise InputError(f"objno is {objno}, but {source.name} has {counted(count, 'objective')}")
    if objno == 1 or not count:
        return source
    chosen = objno - 1 if objno else count
    if not objno:
        before, after = text[: header.start(1)], text[header.end(1) :].rstrip()
        text = f"{before}{count + 1}{after}\nO{count} 0\nn0\n"
    swapped = {0: chosen, chosen: 0}
    text = _SEGMENT.sub(lambda m: f"{m[1]}{swapped.get(int(m[2]), m[2])}", text)
    return replace(source, content=text.encode(), data=_swapped_names(source, count, chosen))


def _swapped_names(source: Source, count: int, chosen: int) -> dict[str, bytes]:
    """The objectives are the last names in the `.row` file."""
    name = source.name_files().get(".row")
    names = source.data_content(name).strip().splitlines() if name else []
    if not name or (first := len(names) - count) < 0:
        return {}
    names += [b"(no objective)"] * (chosen == count)
    names[first], names[first + chosen] = names[first + chosen], names[first]
    return {name: b"\n".join(names)}
