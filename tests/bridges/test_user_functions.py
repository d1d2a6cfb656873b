"""The memory of answers, which saves calls but must not grow without end."""

import numpy as np

from fsqp_cli.bridges.user_functions import Memory, UserFunction


def test_the_least_recently_used_points_are_forgotten():
    megabyte = UserFunction("f", lambda x: np.full(2**17, x[0]), None, (), Memory())
    for k in range(1, 101):
        assert megabyte.values(np.array([float(k)]))[-1] == k
        megabyte.values(np.array([0.0 * (-1) ** k]))
    megabyte.values(np.array([90.0]))
    assert megabyte.value_calls == 101
    megabyte.values(np.array([1.0]))
    assert megabyte.value_calls == 102
