"""LAPACK without the checks of `numpy.linalg`, which on a small matrix take longer than it does.

A failure gives NaN, or `LinAlgError` under a NumPy that no longer has these names. SciPy has them
in public, but takes as long to import as a hundred small solves.
"""

import numpy as np

_bare = getattr(np.linalg, "_umath_linalg", None)

cholesky = getattr(_bare, "cholesky_lo", np.linalg.cholesky)
solve = getattr(_bare, "solve1", np.linalg.solve)
eigh = getattr(_bare, "eigh_lo", np.linalg.eigh)
eigvalsh = getattr(_bare, "eigvalsh_lo", np.linalg.eigvalsh)
