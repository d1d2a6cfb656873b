"""Work that can be given up at any moment, even in the middle of a long call of compiled code.

Such a call cannot be interrupted, but it can be left behind. So the work runs on a thread of its
own, while the calling thread watches the clock, hears Ctrl-C, and runs all the user's code for it.
This needs the call to release the GIL, as those of NumPy, DAQP and QDLDL do. Most of
`scipy.linalg` does not.
"""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from queue import Empty, SimpleQueue
from traceback import walk_stack
from typing import Any, NamedTuple, TypeVar, cast

T = TypeVar("T")

_THREAD_NAME = "fsqp solver"
#: How often the clock is read. On Windows, Ctrl-C is not noticed until a wait ends.
_GLANCE_SECONDS = 0.05
#: On a working thread, how to have a call made by the watching one.
_relay: ContextVar[Callable[[Callable[[], Any]], Any] | None] = ContextVar("relay", default=None)
_is_skippable = ContextVar("is_skippable", default=False)


class Overdue(Exception):
    """The work was given up at its deadline."""


class _Ending(NamedTuple):
    """How a call ended."""

    value: Any
    error: BaseException | None = None

    def relived(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


def _ending_of(call: Callable[[], object]) -> _Ending:
    try:
        return _Ending(call())
    except BaseException as error:
        return _Ending(None, error)


class Watch:
    """It serves for one piece of work."""

    def __init__(self) -> None:
        self._requests: SimpleQueue[Callable[[], object] | _Ending] = SimpleQueue()
        self._replies: SimpleQueue[_Ending] = SimpleQueue()
        self._lock = threading.Lock()
        #: The working thread's identity, for as long as it works.
        self._worker: int | None = None
        self._is_given_up = False

    def over(self, work: Callable[[], T], deadline: float) -> T:
        """What the work returns or raises, unless Overdue or KeyboardInterrupt comes first."""
        # NumPy keeps its error settings in the context. The thread is no daemon, because a library
        # that is unloaded in the middle of a call can crash the interpreter on its way out.
        target = partial(copy_context().run, self._perform, work)
        thread = threading.Thread(target=target, name=_THREAD_NAME, daemon=False)
        try:
            thread.start()
            ending = self._served(deadline)
        except BaseException:
            self._give_up()
            if thread.is_alive():
                thread.join(_GLANCE_SECONDS)
            raise
        thread.join()
        return cast(T, ending.relived())

    def _perform(self, work: Callable[[], object]) -> None:
        with self._lock:
            if self._is_given_up:
                return
            self._worker = threading.get_ident()
        _relay.set(self._relayed)
        ending = _ending_of(work)
        with self._lock:
            self._worker = None
        self._requests.put(ending)

    def _relayed(self, request: Callable[[], object]) -> Any:
        self._requests.put(request)
        return self._replies.get().relived()

    def _served(self, deadline: float) -> _Ending:
        while True:
            try:
                request = self._requests.get(timeout=_GLANCE_SECONDS)
            except Empty:
                request = None
            if isinstance(request, _Ending):
                return request
            if time.perf_counter() > deadline:
                raise Overdue
            if request is not None:
                reply = _ending_of(request)
                if isinstance(reply.error, KeyboardInterrupt):
                    raise reply.error
                self._replies.put(reply)

    def _give_up(self) -> None:
        """Have the thread end as soon as it is back in Python, so that it changes nothing more."""
        # An import that is broken off could not be repeated.
        with suppress(KeyboardInterrupt):
            while self._is_importing():
                time.sleep(_GLANCE_SECONDS)
        with self._lock:
            self._is_given_up = True
            if self._worker is not None:
                # A thread ends in silence on SystemExit, wherever that is raised.
                worker, exception = ctypes.c_ulong(self._worker), ctypes.py_object(SystemExit)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, exception)
        self._replies.put(_Ending(None, SystemExit()))

    def _is_importing(self) -> bool:
        frame = sys._current_frames().get(self._worker or 0)
        callers = walk_stack(frame) if frame else ()
        return any("importlib._bootstrap" in caller.f_code.co_filename for caller, _ in callers)


def on_calling_thread(function: Callable[..., T], *arguments: Any, **keywords: Any) -> T:
    """Make a call, on the watching thread if there is one. That costs about 60 µs."""
    relay, call = _relay.get(), partial(function, *arguments, **keywords)
    return cast(T, relay(call)) if relay else call()


def hosted(thing: T) -> T:
    """A stand-in whose methods all run on the calling thread."""
    return cast(T, _Hosted(thing))


class _Hosted:
    def __init__(self, thing: object) -> None:
        self._thing = thing

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._thing, name)
        return partial(on_calling_thread, attribute) if callable(attribute) else attribute


@contextmanager
def skippable() -> Iterator[None]:
    """Work after a first Ctrl-C, which a second should end without costing the answer."""
    token = _is_skippable.set(True)
    try:
        yield
    finally:
        _is_skippable.reset(token)


def is_skippable() -> bool:
    return _is_skippable.get()


def is_work_left_behind() -> bool:
    """Whether a call that was given up still runs. Python would wait for it before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
