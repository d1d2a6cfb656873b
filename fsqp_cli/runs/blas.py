"""The number of BLAS threads. On QPs of this size, more than one mostly costs time."""

import os

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def default_to_one_thread() -> None:
    """Leave the choice to a user who has made one. This must come before NumPy is imported."""
    if not any(map(os.environ.get, ONE_THREAD)):
        os.environ.update(ONE_THREAD)
