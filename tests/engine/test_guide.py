"""Figures printed in the FFSQP user's guide."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.guide_tables import agreement, rerun
from tests.engine.support import solve, watch

either_way = pytest.mark.parametrize("classic", [True, False])


def multipliers(result):
    return [*result.multipliers["bounds"], *result.multipliers["constraints"].values()]


@either_way
def test_hs032(classic):
    result = solve("hs032", classic=classic)
    assert (result.inform, result.iterations, result.ncallf, result.ncallg) == (0, 3, 3, 5)
    assert result.objective == approx(1, abs=1e-11)
    assert result.x == approx([0, 0, 1], abs=1e-7)
    assert max(result.d0norm, result.ktnorm) < 1e-14
    assert multipliers(result) == approx([0, -4, 0, 0, 2], abs=1e-7)


@either_way
def test_mad6(classic):
    result, seen = watch("mad6", mode=111, gradients="forward", classic=classic)
    assert (result.inform, result.iterations, result.ncallf, result.ncallg) == (0, 7, 1141, 0)
    assert result.objective == approx(0.11310472749825, abs=1e-11)
    assert result.x == approx([0.425, 0.85, 1.275, 1.7, 2.18407632, 2.87327551], abs=1e-7)
    assert (result.d0norm, result.ktnorm) == approx((1.57e-10, 2.06e-11), rel=0.01, abs=0)
    assert seen.iterates[-1].recent_worst == approx(0.11421841, abs=1e-8)


@either_way
def test_hs071(classic):
    result, seen = watch("hs071", eps=1e-7, epseqn=7e-6, classic=classic)
    assert (result.inform, result.iterations, result.ncallf, result.ncallg) == (0, 7, 7, 28)
    assert result.objective == approx(17.014017289156, abs=1e-11)
    assert result.x == approx([1, 4.7429996305, 3.8211499931, 1.3794082919], abs=1e-7)
    assert (result.d0norm, result.ktnorm) == approx((1.1205e-8, 1.9066e-8), rel=0.01, abs=0)
    assert result.snecv == approx(4.1e-13, abs=3e-14)
    assert multipliers(result) == approx([-1.0878712, 0, 0, 0, 0.5522937, 0.1614686], abs=1e-7)
    objective, d0norm, t = np.transpose(
        [
            (16, 1.15920231, 0.5),
            (16.771282746701, 0.852056476, 0.5),
            (17.036429528897, 0.420555144, 1),
            (17.011378991788, 4.82704894e-2, 1),
            (17.014288297519, 8.80970134e-3, 1),
            (17.014020190482, 1.10399294e-5, 1),
        ]
    )
    assert [each.objective for each in seen.iterates[:6]] == approx(objective, abs=1e-11)
    assert [each.d0norm for each in seen.iterates[:6]] == approx(d0norm, rel=1e-6)
    assert [each.step for each in seen.iterates[1:]] == t.tolist()


def test_the_tables():
    rows = list(rerun())
    same, near, calls = agreement(rows)
    assert len(rows) == 149
    assert same >= 100
    assert near >= 125
    assert calls <= 1.05
