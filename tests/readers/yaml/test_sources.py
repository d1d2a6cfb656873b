"""Finding problem files and their data."""

import io
import os
import pickle
import subprocess
import sys

import pytest

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.bundled import SUITES, bundled_problems, suite
from fsqp_cli.readers.loading import compile_source, with_data
from fsqp_cli.readers.sources import Source, locate

WITH_CSV = "variables:\n  x: {start: {csv: '%s', column: a}}\n"


def test_the_suites_make_up_the_bundled_problems():
    assert len(suite("hs")) == 115
    assert list(bundled_problems().values()) == [path for name in SUITES for path in suite(name)]


def test_a_file_wins_over_a_bundled_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hs071").write_text("variables: {x: 0}")
    (tmp_path / "hs001").mkdir()
    assert compile_source(locate("hs071")).problem.n == 1
    assert compile_source(locate("hs001")).problem.n == 2


def test_standard_input_finds_data_in_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "d.csv").write_text("a\n4")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((WITH_CSV % "d.csv").encode())))
    problem = compile_source(locate("-")).problem
    assert (problem.name, problem.start.tolist()) == ("stdin", [4])


@pytest.mark.parametrize(
    ("name", "words"),
    [("mine", "mine.yaml"), ("hs71", "'hs07"), (".", "folder"), ("a\0b", "not a possible name")],
)
def test_a_path_that_is_no_file_is_explained(tmp_path, monkeypatch, name, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").touch()
    with pytest.raises(InputError, match=words):
        locate(name)


def test_embedded_data_travels_with_its_source(tmp_path):
    data = tmp_path / "data" / "d.csv"
    data.parent.mkdir()
    data.write_text("a\n4\n5")
    (tmp_path / "p.yaml").write_text(WITH_CSV % "data\\d.csv")
    source = locate(tmp_path / "p.yaml")
    assert compile_source(source).data_files == (data,)
    packed = pickle.loads(pickle.dumps(with_data(source)))
    assert packed.digest() == with_data(source).digest()
    data.write_text("a\n6")
    assert packed.digest() != with_data(source).digest()
    data.unlink()
    assert compile_source(packed).problem.start.tolist() == [4, 5]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("pipe", "not a regular file"),
        (".", "folder"),
        ("missing.csv", "no such file"),
        ("https://example.invalid/d.csv", "local file"),
        (r"\\example.invalid\share\d.csv", "local file"),
    ],
)
def test_data_comes_only_from_regular_local_files(tmp_path, name, words):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "p.yaml").write_text(WITH_CSV % name)
    with pytest.raises(InputError, match=rf"p\.yaml:2:20: .*{words}"):
        compile_source(locate(tmp_path / "p.yaml"))


def test_heavy_libraries_are_imported_only_when_needed():
    script = """if True:
        import sys
        import fsqp_cli.readers.bundled
        assert "numpy" not in sys.modules
        from fsqp_cli.readers.loading import compile_source
        from fsqp_cli.readers.sources import locate
        compile_source(locate("lowpass"))
        assert "sympy" not in sys.modules
        compile_source(locate("hs068"))
        assert "sympy" in sys.modules and "scipy" not in sys.modules
    """
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    content = b"name: caf\xe9\n" + "variables: {θ: 3}\nminimize: θ² − 1".encode()
    problem = compile_source(Source("p.yaml", content)).problem
    assert (problem.name, problem.objectives.values(problem.start).tolist()) == ("café", [8])
