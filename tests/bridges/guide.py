"""What the FFSQP guide prints for its three worked examples, in the classic call's order."""

from numpy.testing import assert_allclose

#: x, the largest objective in absolute value, and the multipliers where the guide gives them.
ANSWERS = {
    "hs032": ([0, 0, 1], 1, [0, -4, 0, 0, 2]),
    "mad6": ([0.425, 0.85, 1.275, 1.7, 2.18407632, 2.87327551], 0.11310472749825, None),
    "hs071": (
        [1, 4.7429996305, 3.8211499931, 1.3794082919],
        17.014017289156,
        [-1.0878712, 0, 0, 0, 0.5522937, 0.1614686],
    ),
}


def assert_as_in_the_guide(name, x, f, multipliers, info):
    best_x, best_objective, best_multipliers = ANSWERS[name]
    assert info == 0
    assert_allclose(x, best_x, atol=1e-7, rtol=0)
    assert_allclose(max(map(abs, f)), best_objective, atol=1e-11, rtol=0)
    if best_multipliers is not None:
        assert_allclose(multipliers, best_multipliers, atol=1e-6, rtol=0)
