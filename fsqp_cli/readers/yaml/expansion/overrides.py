"""Values for parameters that come from outside the file: from `--set`, or from Python."""

import json
from collections.abc import Mapping

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import did_you_mean, printable, quoted
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand
from fsqp_cli.readers.yaml.parsing.constants import Constant, read_constant
from fsqp_cli.readers.yaml.parsing.outline import Outline
from fsqp_cli.readers.yaml.parsing.yaml_tree import Scalar, read_yaml


def read_overrides(
    outline: Outline, parameters: Mapping[str, object]
) -> dict[str, Constant | Operand]:
    overrides: dict[str, Constant | Operand] = {}
    for name, value in parameters.items():
        if name not in outline.parameters:
            known = ", ".join(list(outline.parameters)[:20])
            fix = f"Its parameters are {known}." if known else "It has no parameters."
            raise outline.place.error(
                f"the problem has no parameter {quoted(name)} to set",
                did_you_mean(name, outline.parameters) or fix,
            )
        if isinstance(value, str):
            overrides[name] = read_written(f"parameter {name}", value, outline.warnings)
        elif isinstance(value, Mapping):
            overrides[name] = read_written(f"parameter {name}", _as_text(name, value), [])
        else:
            overrides[name] = _numbers(name, value)
    return overrides


def read_written(origin: str, text: str, warnings: list[str]) -> Constant:
    """Text from outside a file. It needs no YAML quotes, since it is YAML only if in braces."""
    document = Source(origin, text.encode(errors="replace")).document()
    is_mapping = document.text.lstrip().startswith("{")
    value = read_yaml(document) if is_mapping else Scalar(document, 0, document.text)
    return read_constant(value, warnings)


def _as_text(name: str, value: object) -> str:
    """A mapping by label as a file would have it."""
    if isinstance(value, Mapping):
        entries = (f"{json.dumps(str(key))}: {_as_text(name, v)}" for key, v in value.items())
        return "{" + ", ".join(entries) + "}"
    numbers = _numbers(name, value)
    return str(numbers.constants().tolist() if isinstance(numbers, Array) else numbers)


def _numbers(name: str, value: object) -> Operand:
    try:
        array = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan, complex)
    if array.ndim > 2 or np.isnan(array).any() or array.imag.any():
        raise InputError(
            f"the parameter {printable(quoted(name))} must be a real number, a vector or a matrix"
        )
    numbers = array.real.copy()
    return Array.shaped(numbers.ravel(), numbers.shape) if numbers.ndim else float(numbers)
