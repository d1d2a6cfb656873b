"""The section `functions`, which declares what the user will supply. It names no code."""

from fsqp_cli.core.calls import Declared
from fsqp_cli.readers.yaml.parsing.keys import keyed, text_of
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Scalar, Value

EXAMPLE = "drag: {arguments: 2}"

_MOST = 10_000
_SYNONYMS = {"args": "arguments", "inputs": "arguments", "outputs": "results"}
_HINTS = dict.fromkeys(
    ("program", "command", "function", "python", "file", "module", "run"),
    "A file names no code. Give it on the command line, with --program or --function.",
)


def read_function(key: Scalar, value: Value) -> Declared:
    if not isinstance(value, Entries) or "(" in key.text:
        fix = f"Write '{EXAMPLE}'. Put named formulas under 'definitions'."
        raise key.error("'functions' only declares those that you supply", fix)
    counts = {}
    for name, (_, written) in keyed(value, ("arguments", "results"), _SYNONYMS, _HINTS).items():
        text = text_of(written, name).strip() if isinstance(written, Scalar) else ""
        if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= _MOST):
            raise written.error(f"{name} must be a count, from 1 to {_MOST:,}")
        counts[name] = int(text)
    if "arguments" not in counts:
        raise key.error("the number of arguments is missing", f"Write '{EXAMPLE}'.")
    return Declared(key.text.strip(), counts["arguments"], counts.get("results"), key)
