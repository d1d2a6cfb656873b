"""What one solve hands to the next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class WarmStart:
    """All that a result knows besides its point. It speeds a solve, and decides no verdict."""

    #: The point that it goes with. It is ignored by a solve that starts anywhere else.
    x: NDArray[np.float64]
    #: The method's own numbers and vectors, by name. They are saved with the result, and come
    #: back from a file unchecked, so they are read through `vector` and `number`.
    memory: dict[str, Any] = field(default_factory=dict)
    #: Objects that took time to set up. The next solve takes them out, so no two share one.
    spares: dict[str, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return WarmStart, (self.x, self.memory)

    def at(self, x: NDArray[np.float64]) -> "WarmStart":
        """The same knowledge, for the same point in other variables."""
        return WarmStart(x, self.memory, self.spares)

    def vector(self, name: str, size: int | None = None) -> NDArray[np.float64] | None:
        """None unless it has this many entries, all finite."""
        try:
            vector = np.asarray(self.memory[name], float).ravel()
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        return vector if size in (None, len(vector)) and np.isfinite(vector).all() else None

    def number(self, name: str) -> float | None:
        vector = self.vector(name, 1)
        return None if vector is None else float(vector[0])
