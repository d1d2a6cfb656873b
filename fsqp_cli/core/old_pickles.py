"""The names by which earlier releases pickled the parts of a result."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: Each module that has gone, and where its classes are now.
_MOVED = {
    "fsqp_cli.problem": "fsqp_cli.core.problem",
    "fsqp_cli.result": "fsqp_cli.core.result",
    "fsqp_cli.symbolic": "fsqp_cli.graph",
    "fsqp_cli.symbolic.names": "fsqp_cli.graph.names",
}


class _Moved(ModuleType):
    """It imports nothing until a class is asked for."""

    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():
            raise AttributeError(name)
        return getattr(import_module(_MOVED[self.__name__]), name)


def register() -> None:
    for name in _MOVED:
        sys.modules.setdefault(name, _Moved(name))
