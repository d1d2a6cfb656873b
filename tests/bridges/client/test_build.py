"""`fsqp link-flags`, and the C that it compiles."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from fsqp_cli.bridges.client.build import SOURCES
from tests.bridges.client.running import compile_with
from tests.commands.running import fsqp, written

STRICT = "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-O2"


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)


def test_the_library_compiles_without_warnings(tmp_path):
    sources = [path for path in SOURCES.glob("*.c") if path.name != "gateway.c"]
    compile_with("cc", "-std=c11", *STRICT, "-c", *sources, cwd=tmp_path)
    compile_with("c++", *STRICT, "-fsyntax-only", "-xc++", SOURCES / "include/fsqp.h", cwd=tmp_path)


@pytest.mark.skipif(not shutil.which("mkoctfile"), reason="mkoctfile is not installed")
def test_the_gateway_compiles_without_warnings(tmp_path):
    includes = subprocess.check_output(["mkoctfile", "-p", "INCFLAGS"], text=True).split()
    compile_with("cc", "-std=c99", *STRICT, *includes, "-c", SOURCES / "gateway.c", cwd=tmp_path)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler is installed")
def test_it_builds_once_where_the_shell_will_not_split_the_path(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "my cache"))
    first = fsqp("link-flags")
    include, library = first.out.split()
    assert Path(library).is_file() and Path(include[2:], "fsqp.h").is_file()
    monkeypatch.setenv("PATH", "/nowhere")
    assert fsqp("link-flags") == first


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"PATH": "/nowhere"}, "no C compiler was found"),
        ({"CC": "no-such-cc -O3"}, "cannot find the C compiler 'no-such-cc', which CC names"),
        ({"CC": "'cc"}, "cannot read CC"),
        ({"CC": "false"}, "false could not compile the library"),
    ],
)
def test_without_a_working_compiler_it_says_so(variables, said, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    ran = fsqp("link-flags")
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert said in ran.err


def test_without_a_usable_folder_it_says_so(tmp_path, monkeypatch):
    written(tmp_path / "cache", "a file, not a folder")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "with space"))
    ran = fsqp("link-flags")
    assert (ran.code, ran.out) == (2, "")
    assert "set XDG_CACHE_HOME" in ran.err
