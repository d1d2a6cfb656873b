"""The pages on the command line say what the command does."""

import json
import re
import shlex
from pathlib import Path

import pytest

from fsqp_cli.commands import cli
from fsqp_cli.core.result import Inform
from tests.commands.running import fsqp

DOCS = Path(__file__).parents[2] / "docs"
TEXT = "".join((DOCS / page).read_text("utf-8") for page in ("command-line.md", "many-solves.md"))


def test_the_examples_parse():
    examples = re.findall(r"^fsqp (\w+) ([^>#\n]*)", TEXT, re.MULTILINE)
    assert examples
    for name, arguments in examples:
        cli.get_command(None, name).make_context(name, shlex.split(arguments))


@pytest.mark.parametrize("name", ["solve", "trace", "batch", "sweep", "check", "problems"])
def test_every_flag_is_described(name):
    flags = {flag for each in cli.get_command(None, name).params for flag in each.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"--[\w-]+", TEXT))


def test_every_key_and_status_is_described(tmp_path):
    result = fsqp("solve", "hs015", "--json", "--trace", tmp_path / "t").json
    records = map(json.loads, (tmp_path / "t").read_text().splitlines())
    words = {*result, *(key for record in records for key in record), *(i.status for i in Inform)}
    assert words <= set(re.findall(r"`([\w-]+)`", TEXT))
