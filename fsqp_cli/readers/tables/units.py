"""Telling units of measurement from names."""

import re
from collections.abc import Iterable

_PREFIXED = "m|g|s|A|K|N|J|W|Wh|V|VA|Hz|Pa|bar|mol|[lL]|Ω|ohm|F|H|T|C|t|cal|eV|rad|B|bit|M"
_PLAIN = (
    "[°º]?[CF]|[°º]|deg[CF]?|%|‰|-|[$€£¥]|USD|EUR|GBP|CHF|JPY|sec|min|h|hr|d|y|yr|in|ft|yd|mi|lbf?"
    "|oz|psi|ksi|kip|atm|rpm|mph|dB|ppm|ppb|ha|Nm|kNm|pcs|unitless|n/a"
    "|mmHg|[Tt]orr|gal|cc|Da|Sv|Gy|Bq|px|a[.]u[.]|RH|[hdmyHDMY]{2,4}(?:[-/.: ][hdmysHDMYS]{2,4})+"
    "|(?i:(?:second|minute|hour|day|week|month|year|met(?:er|re)|lit(?:er|re)|gram|tonne|ton"
    "|degree|dollar|euro|unit|volt|watt|newton|kelvin|celsius|percent|count)s?)"
)
_FACTOR = rf"(?:[pnuµμmcdhkMGT]?(?:{_PREFIXED})|{_PLAIN})(?:\^?-?[1-4]|⁻?[¹²³⁴])?"
_UNIT = re.compile(rf"[(\[].*[)\]]|(?:1/)?{_FACTOR}(?:(?: per |[ /*·.]){_FACTOR}){{0,4}}")
_LONGEST_HEADER = 60
_TRAILING = re.compile(r"\s*[(\[{（【].*|\s+(?:/|in)\s+.*|,\s.*", re.DOTALL)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def without_unit(header: str) -> str:
    """`Load` from `Load (kN)`, `Load [kN]`, `Load / kN` or `Load in kN`."""
    return _TRAILING.sub("", header[:200]) or header


def headers_in(words: Iterable[object]) -> list[str]:
    """`Time`, `(s)` and `y` are two headers."""
    headers: list[str] = []
    for word in (" ".join(str(word).split()) for word in words):
        last = "".join(headers[-1:])
        is_open = len(last) < _LONGEST_HEADER and re.search(r"[(\[][^)\]]*$", last)
        if is_open or (word[:1] in "([" and last[:1] not in "([" and last[-1] not in ")]"):
            headers[-1] += f" {word}"
        else:
            headers.append(word)
    return headers
