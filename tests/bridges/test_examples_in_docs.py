"""Each example in the two pages prints what the page shows below it."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def examples(language):
    for page in ("python.md", "classic.md"):
        blocks = re.findall(r"^```(\w*)\n(.*?)^```$", (DOCS / page).read_text(), re.M | re.S)
        for k, (kind, code) in enumerate(blocks):
            if kind == language:
                yield pytest.param(code, blocks[k + 1][1], id=f"{page}, block {k + 1}")


@pytest.mark.parametrize(("code", "shown"), [*examples("python")])
def test_in_python(code, shown, capsys):
    exec(code, {})
    assert capsys.readouterr().out == shown


@pytest.mark.parametrize(("code", "shown"), [*examples("octave")])
def test_in_octave(code, shown, octave):
    out, err = octave(code).communicate(timeout=120)
    assert out == shown, err
