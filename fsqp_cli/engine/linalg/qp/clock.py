"""How every layer keeps to a run's budget, without each caller having to pass it down."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_spend: ContextVar[Callable[[float], None]] = ContextVar("spend", default=lambda work: None)


@contextmanager
def charged_to(spend: Callable[[float], None]) -> Iterator[None]:
    """Within this, every loop over QPs or active sets calls `spend`, which raises to end it."""
    token = _spend.set(spend)
    try:
        yield
    finally:
        _spend.reset(token)


def check_clock(work: float = 0) -> None:
    """`work` is that of a factorisation which only a degenerate QP needs."""
    _spend.get()(work)
