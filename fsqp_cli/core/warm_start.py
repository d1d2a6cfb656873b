"""What one solve hands to the next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class WarmStart:
    """All that a result knows besides its point. It speeds a solve, and decides no verdict."""

    #: In the order of `Labels`, and in the user's units.
    objective_multipliers: NDArray[np.float64]
    constraint_multipliers: NDArray[np.float64]
    bound_multipliers: NDArray[np.float64]
    algorithm: str = "sqp"
    #: Numbers of the method's own, which are saved with the result.
    memory: dict[str, Any] = field(default_factory=dict)
