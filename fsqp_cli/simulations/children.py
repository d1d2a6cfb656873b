"""Child processes that end with this one, however it ends, and take their own children along."""

import atexit
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

#: It hears of process groups as they begin and end, and kills those left when its input closes.
_GUARD = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    (groups.add if int(line) > 0 else groups.discard)(abs(int(line)))
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""

_lock = threading.Lock()
_guards: list[subprocess.Popen[bytes]] = []


def start(command: list[str], **settings: Any) -> subprocess.Popen[bytes]:
    """In its own process group, so that Ctrl-C reaches only us and is not taken for a crash."""
    _tell_guard(b"")
    on_windows = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    child = subprocess.Popen(command, start_new_session=True, creationflags=on_windows, **settings)
    _tell_guard(b"%d\n" % child.pid)
    return child


def end(child: subprocess.Popen[bytes]) -> None:
    """Kill a child and whatever it has started, if they still run."""
    if sys.platform == "win32":
        if child.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(child.pid)], capture_output=True)
    else:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
    child.wait()
    _tell_guard(b"-%d\n" % child.pid)


def _tell_guard(line: bytes) -> None:
    if sys.platform == "win32":
        return
    with _lock:
        if not _guards:
            command, null = [sys.executable, "-I", "-S", "-c", _GUARD], subprocess.DEVNULL
            streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": null, "stderr": null}
            _guards.append(subprocess.Popen(command, **streams, bufsize=0, start_new_session=True))
            atexit.register(_guards[0].communicate)  # Nor may the guard itself be left behind.
        assert _guards[0].stdin
        with suppress(OSError):
            _guards[0].stdin.write(line)
