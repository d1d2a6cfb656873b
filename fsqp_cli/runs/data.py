"""The CSV files that a task reads, so that they can be hashed, sent and kept from harm."""

from collections.abc import Mapping
from dataclasses import replace

from fsqp_cli.readers.sources import Source


def self_contained(source: Source, parameters: Mapping[str, object]) -> Source:
    """The source with its own data embedded, and any that `--set y={csv: ...}` names."""
    from fsqp_cli.readers.loading import with_data

    source = with_data(source)
    texts = {name: value for name, value in parameters.items() if isinstance(value, str)}
    if tables := [text for text in texts.values() if text.startswith("{")]:
        lines = "".join(f"  p{i}: {text}\n" for i, text in enumerate(tables))
        text = f"variables: {{x: 0}}\nparameters:\n{lines}"
        carrier = Source("--set", text.encode(errors="replace"), source.folder)
        source = replace(source, data={**source.data, **with_data(carrier).data})
    return source
