"""Anderson's acceleration of a fixed-point iteration (Walker and Ni, SINUM 49, 2011)."""

from collections import deque

import numpy as np

from fsqp_cli.core.problem import Vector

#: The number of earlier steps that are mixed in. Empirical.
_DEPTH = 5
#: Relative to each one's square, this keeps nearly dependent differences from being magnified.
_RIDGE = 1e-12


class Anderson:
    def __init__(self) -> None:
        self._images: deque[Vector] = deque(maxlen=_DEPTH)
        self._residuals: deque[Vector] = deque(maxlen=_DEPTH)

    def mixed(self, image: Vector, residual: Vector) -> Vector:
        """The next iterate, given the latest one's residual and its image under the map."""
        mixture = image
        if self._images:
            changes = residual - np.array(self._residuals)
            gram = changes @ changes.T
            gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
            if gram.diagonal().all():
                weights = np.linalg.solve(gram, changes @ residual)
                mixture = image - weights @ (image - np.array(self._images))
        self._images.append(image)
        self._residuals.append(residual)
        return mixture
