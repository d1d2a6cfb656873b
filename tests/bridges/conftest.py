import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def octave(tmp_path):
    """Start Octave on some code, in `tmp_path`, with the command `fsqp` on the PATH."""
    if shutil.which("octave") is None:
        pytest.skip("GNU Octave is not installed")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    started = []

    def start(code, **variables):
        (tmp_path / "script_under_test.m").write_text(f"1;\n{code}\n")
        command = ["octave", "--no-window-system", "--norc", "--no-history", "--quiet"]
        process = subprocess.Popen(
            [*command, "script_under_test.m"],
            cwd=tmp_path,
            env={**os.environ, "PATH": path, **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()
