"""What differs on Windows, with the platform simulated."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from fsqp_cli.core import words
from fsqp_cli.simulations import children
from fsqp_cli.simulations.programs import Program
from tests.commands.running import fsqp
from tests.readers.nl.support import SAMPLE


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(words, "os", SimpleNamespace(name="nt"))


def test_a_program_loses_its_quotes_and_keeps_its_backslashes():
    meant = [r"C:\Program Files\sim.exe", r"\\host\O'Brien\#1.dat", "--out=C:\\new runs\\"]
    command = rf'"{meant[0]}" {meant[1]} --out="C:\new runs\"'
    assert Program("f", command, 1, None).words == meant


@pytest.mark.parametrize("setting", [r"runs\tight.opt", r'"C:\my runs\tight.opt"'])
def test_the_variable_of_options_keeps_its_backslashes(setting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.nl").write_text(SAMPLE)
    monkeypatch.setenv("fsqp_options", f"option_file_name={setting}")
    assert setting.strip('"') + ": no such file" in fsqp("m", "-AMPL").err


def test_a_simulator_gets_a_process_group_of_its_own(monkeypatch):
    monkeypatch.setattr(children, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda _, **given: SimpleNamespace(pid=1, **given))
    assert children.start(["sim.exe"]).creationflags == 0x200
