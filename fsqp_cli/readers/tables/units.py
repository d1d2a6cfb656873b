"""Telling units of measurement from names."""

import re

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
_TRAILING = re.compile(r"\s*[(\[{（【].*|\s+(?:/|in)\s+.*|,\s.*", re.DOTALL)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def without_unit(header: str) -> str:
    """`Load` from `Load (kN)`, `Load [kN]`, `Load / kN` or `Load in kN`."""
    return _TRAILING.sub("", header[:200]) or header
