from pathlib import Path

import pytest

import fsqp_cli

FILES = Path(__file__).parent / "files"


def test_a_fit():
    result = fsqp_cli.solve(fsqp_cli.load(FILES / "gas-oil.yaml"))
    assert result.status == "solved"
    assert result.objective == pytest.approx(0.0052366, rel=1e-5)
