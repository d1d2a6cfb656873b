"""A Python function that the command line names, run in child processes.

A child can be ended when it hangs, keeps a crash to one call, and gives each job a core.
"""

import importlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from fsqp_cli.core.calls import Answer
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import did_you_mean, quoted
from fsqp_cli.simulations import children
from fsqp_cli.simulations.answers import Cancelled, Failure, FunctionError, returned, timed_out
from fsqp_cli.simulations.programs import GLANCE_SECONDS, exited

#: The child finds modules where we do.
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class PythonFunction:
    def __init__(self, name: str, origin: str, size: int, timeout: float | None) -> None:
        self.name, self.size, self.timeout = name, size, timeout
        where, colon, attribute = origin.rpartition(":")
        if not colon or not all(map(str.isidentifier, attribute.split("."))):
            where, attribute = origin, name
        self.where, self.attribute = os.path.normpath(where), attribute
        self.identity: Mapping[str, object] = {"function": f"{self.where}:{attribute}"}

    def check(self) -> None:
        """Import it now, so that a mistake is found before the run."""
        self._release(self._acquire(lambda: False))

    def __call__(
        self, arguments: Sequence[float], is_cancelled: Callable[[], bool]
    ) -> Answer | Failure:
        child = self._acquire(is_cancelled)
        answer: Answer | Failure = child.ask(arguments, self.timeout, is_cancelled)
        if not isinstance(answer, Failure):
            self._release(child)
        return answer

    @property
    def _idle(self) -> list["_Child"]:
        return _IDLE.setdefault((self.name, self.where, self.attribute, self.size), [])

    def _acquire(self, is_cancelled: Callable[[], bool]) -> "_Child":
        with suppress(IndexError):
            return self._idle.pop()
        child = _Child()
        if isinstance(failure := child.ask(self, None, is_cancelled), Failure):
            raise InputError(f"--function {self.name}: importing {self.where} {failure.cause}")
        return child

    def _release(self, child: "_Child") -> None:
        self._idle.append(child)

    def imported(self) -> Any:
        prefix = f"--function {self.name}"
        is_file = self.where.endswith(".py") or os.sep in self.where
        if is_file and not os.path.isfile(self.where):
            raise InputError(f"{prefix}: there is no file {self.where}")
        sys.path.insert(0, os.path.dirname(os.path.abspath(self.where)))
        try:
            found: Any = _module_in(self.where) if is_file else importlib.import_module(self.where)
        except (Exception, SystemExit) as error:
            raise InputError(f"{prefix}: cannot import {self.where}\n{_trace(error)}") from None
        for part in self.attribute.split("."):
            if not hasattr(found, part):
                fix = did_you_mean(part, dir(found)) or "Write NAME=FILE.py:FUNCTION."
                raise InputError(f"{prefix}: {self.where} has no {quoted(part)}\n{fix}")
            found = getattr(found, part)
        if not callable(found):
            raise InputError(f"{prefix}: {quoted(self.attribute)} is not a function")
        return found


class _Child:
    def __init__(self) -> None:
        pipe = subprocess.PIPE
        self._process = children.start(
            [sys.executable, "-c", _SERVE, *sys.path], stdin=pipe, stdout=pipe
        )
        self._replies: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with suppress(EOFError, OSError, pickle.PickleError), self._process.stdout as replies:
            while True:
                self._replies.put(pickle.load(replies))

    def ask(self, request: object, timeout: float | None, is_cancelled: Callable[[], bool]) -> Any:
        """Its reply. After a failure or an exception, the child is gone."""
        assert self._process.stdin
        began, reply = time.monotonic(), None
        try:
            with suppress(OSError):
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
            while reply is None:
                try:
                    reply = self._replies.get(timeout=GLANCE_SECONDS)
                except Empty:
                    if is_cancelled():
                        raise Cancelled from None
                    code = self._process.poll()
                    reply = timed_out(began, timeout) if code is None else exited(code)
        finally:
            if reply is None or isinstance(reply, Failure | Exception):
                self.end()
        if isinstance(reply, Exception):
            raise reply
        return reply

    def end(self) -> None:
        children.end(self._process)
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()


#: The children that wait for a call, by what they have imported.
_IDLE: dict[tuple[object, ...], list[_Child]] = {}


def end_idle_children() -> None:
    for idle in list(_IDLE.values()):
        with suppress(IndexError):
            while True:
                idle.pop().end()


def serve() -> None:
    """The child's side. What the function prints goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    function, wanted = None, None
    with suppress(EOFError):
        while True:
            request = pickle.load(requests)
            reply: object = True
            try:
                if wanted is None or function is None:
                    wanted, function = request, request.imported()
                else:
                    reply = returned(
                        _called(function, wanted.name, request), wanted.name, wanted.size
                    )
            except (InputError, FunctionError) as error:
                reply = error
            sys.stdout.flush()
            pickle.dump(reply, replies)
            replies.flush()


def _called(function: Callable[..., Any], name: str, arguments: Sequence[float]) -> Any:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        call = f"{name}({', '.join(map(repr, arguments))})"
        raise FunctionError(f"{call} raised an exception:\n{_trace(error)}") from None


def _module_in(path: str) -> Any:
    name = os.path.splitext(os.path.basename(path))[0]
    specification = importlib.util.spec_from_file_location(name, path)
    if specification is None or specification.loader is None:
        raise ImportError("its name does not end in .py")
    module = importlib.util.module_from_spec(specification)
    sys.modules.setdefault(name, module)
    specification.loader.exec_module(module)
    return module


def _trace(error: BaseException) -> str:
    """The frames of the user's code, and the exception."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    return "".join([*traceback.format_list(own), *traceback.format_exception_only(error)]).rstrip()
