import os
import shutil
from pathlib import Path

import pytest

from tests.bridges.client.running import COMPILER_FLAGS, PROGRAMS, compile_with, link_flags


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    if not (os.environ.get("CC") or shutil.which("cc")):
        pytest.skip("no C compiler is installed")
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def build(cache, tmp_path_factory):
    """Build a program as its user would, once."""
    flags, built = link_flags(cache), {}

    def program(source, *extra):
        if (source, extra) not in built:
            compiler = "cc" if Path(source).suffix == ".c" else "gfortran"
            folder = tmp_path_factory.mktemp("a program")
            words = [*COMPILER_FLAGS, *extra, PROGRAMS / source, *flags, "-o", "program"]
            compile_with(compiler, *words, cwd=folder)
            built[source, extra] = folder / "program"
        return built[source, extra]

    return program
