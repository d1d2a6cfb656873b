import shutil

import pytest


@pytest.fixture(autouse=True)
def among_the_files(request, tmp_path, monkeypatch):
    """Each test runs in a copy of its release's files."""
    monkeypatch.chdir(shutil.copytree(request.path.parent / "files", tmp_path / "files"))
