"""Numbers, names and data as text."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any


def fortran(value: float) -> str:
    """Fortran's E form, with 14 digits after `0.`."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    mantissa, exponent = f"{abs(value):.13e}".split("e")
    power = int(exponent) + 1 if value else 0
    return f"{'-' * (value < 0)}0.{mantissa.replace('.', '')}E{power:+03d}"


def digits(value: float | None, count: int = 10) -> str:
    """So many significant digits, or a dash for what is not known."""
    return "-" if value is None or math.isnan(value) else f"{value + 0.0:.{count}g}"


def magnitude(value: float | None) -> str:
    """Two digits and an exponent, for a quantity whose size is all that matters."""
    if value is None or math.isnan(value):
        return "-"
    text = f"{value:.1e}" if value else "0"
    return f"{value:.0e}" if re.search(r"\d{3}$", text) else text


def fitted(value: float | None, width: int, most: int = 10) -> str:
    """As many significant digits as fit the width."""
    for count in range(most, 0, -1):
        if len(text := digits(value, count)) <= width:
            break
    return text


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def entries_of(value: Any, keys: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each number in nested lists and mappings, with its indices."""
    if not isinstance(value, list | dict):
        yield keys, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
        yield from entries_of(inner, (*keys, key))


def json_text(data: object) -> str:
    """Strict JSON in ASCII, which reads the same under any locale."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"
