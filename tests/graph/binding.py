"""The comparison of a problem that was given other parameters with one that was read with them."""

import numpy as np
from numpy.testing import assert_allclose

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.restatements import Smoothed
from fsqp_cli.core.sparse import as_dense
from fsqp_cli.graph.compiling import compiled
from fsqp_cli.readers.limits import loading
from fsqp_cli.readers.yaml.expansion.translation import Changes


def read_afresh(problem, values):
    """With each parameter folded into constants, as in any load."""
    numbers = {name: np.array(value, float) for name, value in values.items()}
    with loading():
        return compiled(problem.written._model.translated(Changes(numbers)).formulation).problem


def assert_close(ours, theirs):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    assert ours.shape == theirs.shape
    assert_allclose(ours, theirs, 1e-9, 1e-10 * abs(theirs[np.isfinite(theirs)]).max(initial=0))


def assert_same(ours, theirs, rng):
    assert ours.labels.components() == theirs.labels.components()
    assert list(ours.labels.objectives) == list(theirs.labels.objectives)
    assert list(ours.labels.constraints) == list(theirs.labels.constraints)
    assert type(ours.restatement) is type(theirs.restatement)
    for key in ("start", "lower", "upper", "b", "e", "scale", "absolute"):
        assert_close(getattr(ours, key), getattr(theirs, key))
    for key in ("A", "E"):
        assert_close(as_dense(getattr(ours, key)), as_dense(getattr(theirs, key)))
    x = np.clip(theirs.start + rng.uniform(0.01, 0.1, theirs.n), theirs.lower, theirs.upper)
    with np.errstate(all="ignore"):
        for key in ("objectives", "inequalities", "equalities"):
            a, b = getattr(ours, key), getattr(theirs, key)
            assert (a.count, a.linear) == (b.count, b.linear)
            weights = rng.normal(size=a.count)
            assert_close(a.values(x), b.values(x))
            assert_close(a.gradients(x), b.gradients(x))
            assert_close(a.hessian(x, weights), b.hessian(x, weights))
        if theirs.definitions:
            assert_close(*(numbers_in(each.definitions(x)) for each in (ours, theirs)))
        if isinstance(theirs.restatement, Smoothed):
            smooth = [each.restatement for each in (ours, theirs)]
            assert_close(*(np.sort(each.added_at(x)) for each in smooth))
            z = [np.append(x, each.added_at(x)) for each in smooth]
            costs = (
                s.restated.problem.objectives.values(y) for s, y in zip(smooth, z, strict=True)
            )
            assert_close(*costs)


def numbers_in(data):
    if isinstance(data, dict | list):
        return [
            n
            for part in (data.values() if isinstance(data, dict) else data)
            for n in numbers_in(part)
        ]
    return [data]


def assert_binds(problem, values, rng):
    """Whether the values make a problem. If not, binding must refuse them too."""
    try:
        fresh = read_afresh(problem, values)
    except InputError as error:
        try:
            problem.written.bound(values)
        except InputError as same:
            assert str(same) == str(error)
            return False
        raise AssertionError(f"binding took what loading refuses: {error}") from None
    assert_same(problem.written.bound(values), fresh, rng)
    return True


def assert_all_bind(problem, rng, rounds=3):
    """Each round moves every parameter that is no whole number, and some that are."""
    givens = {g.name: g.numbers for g in problem.written.givens if g.numbers is not None}
    counts = {name for name, v in givens.items() if not (v[np.isfinite(v)] % 1).any()}
    for name in list(counts):
        try:
            read_afresh(problem, {name: givens[name] * 1.01})
            counts.remove(name)
        except InputError:
            pass
    for _ in range(rounds if givens else 0):
        values = {
            name: v if name in counts else v * rng.uniform(0.97, 1.03, v.shape)
            for name, v in givens.items()
        }
        assert_binds(problem, values, rng)
