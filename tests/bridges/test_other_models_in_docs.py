"""Each example for another library prints what the page shows below it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "other-models.md").read_text()


@pytest.mark.parametrize("library", ["JAX", "CasADi", "OpenMDAO"])
def test_the_example(library, tmp_path):
    """In a process of its own, since JAX's settings and threads would outlast it."""
    if library == "JAX":
        pytest.importorskip("jaxlib")
    section = PAGE.partition(f"\n## {library}\n")[2]
    code, shown = re.findall(r"^```\w*\n(.*?)^```$", section, re.M | re.S)[:2]
    if library == "JAX":
        products = re.search(r"`(hessp=.*?)`", section)[1]
        code, shown = code + code.replace("jac=True", f"jac=True, {products}"), 2 * shown
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert run.stdout == shown, run.stderr
