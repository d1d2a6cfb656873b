"""The files of problems/dynamics, written again in Python, for CasADi and for SciPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FILES = Path(__file__).parents[1] / "problems" / "dynamics"
FREE = (-np.inf, np.inf)


@dataclass
class Model:
    """`m` is NumPy or CasADi. The variables are p, the states y and the controls u."""

    rates: Callable
    initial: Sequence
    #: The end of the horizon. None is the first variable.
    end: float | None
    #: From p, the last y, the integral, and y at each of the `times`.
    objective: Callable
    integrand: Callable = lambda u: 0 * u[0] if len(u) else 0
    #: Each as (start, lower, upper).
    variables: Sequence = ()
    controls: Sequence = ()
    pieces: int = 1
    final: Sequence = ()
    bounds: Sequence = ()
    #: Each must be at most 0.
    limits: Callable = lambda m, y, u: []
    times: Sequence = ()
    #: Where the guess of each state ends, if that is not at its final value.
    guess: Sequence = ()


def cart_pole(m, y, u, p):
    s, c = m.sin(y[1]), m.cos(y[1])
    mass, push = 1 + 0.3 * s**2, u[0] + 0.15 * s * y[3] ** 2
    return [y[2], y[3], (push + 2.943 * c * s) / mass, -(push * c + 12.753 * s) / (0.5 * mass)]


def goddard(m, y, u, p):
    drag = 310 * y[1] ** 2 * m.exp(-500 * (y[0] - 1))
    return [y[1], (u[0] - drag) / y[2] - 1 / y[0] ** 2, -2 * u[0]]


def robot_arm(m, y, u, p):
    inertia = ((5 - y[0]) ** 3 + y[0] ** 3) / 3
    return [y[3], y[4], y[5], u[0] / 5, u[1] / (inertia * m.sin(y[2]) ** 2), u[2] / inertia]


def swerve(m, y, u, p):
    return [y[3] * m.cos(y[2]), y[3] * m.sin(y[2]), y[3] * m.tan(u[1]) / 2.5, u[0]]


def swerve_limits(m, y, u):
    grip = y[3] ** 2 * m.tan(u[1]) / 2.5
    return [6.25 - (y[0] - 10) ** 2 - (y[1] + 0.5) ** 2, grip - 4, -4 - grip]


def pinene(m, y, u, k):
    ocimene = k[1] * y[0] - (k[2] + k[3]) * y[2] + k[4] * y[4]
    return [-(k[0] + k[1]) * y[0], k[0] * y[0], ocimene, k[2] * y[2], k[3] * y[2] - k[4] * y[4]]


def robertson(m, y, u, p):
    slow, fast, back = 10 ** p[0] * y[0], 10 ** p[1] * y[1] ** 2, 10 ** p[2] * y[1] * y[2]
    return [back - slow, slow - back - fast, fast]


def table(name):
    return np.loadtxt(FILES / f"{name}.csv", delimiter=",", skiprows=1)


def fit(name, rates, initial, variables, residual=lambda y, datum: y - datum):
    data = table(name)

    def objective(p, last, integral, seen):
        rows = zip(seen, data[:, 1:], strict=True)
        return sum(residual(y[k], d) ** 2 for y, row in rows for k, d in enumerate(row))

    return Model(rates, initial, data[-1, 0], objective, variables=variables, times=data[:, 0])


MODELS = {
    "bounce": Model(
        lambda m, y, u, p: [y[1], u[0]],
        [0, 1],
        1,
        lambda p, y, integral, seen: integral / 2,
        lambda u: u[0] ** 2,
        controls=[(0, *FREE)],
        pieces=100,
        final=[0, -1],
        bounds=[(-np.inf, 0.1), FREE],
    ),
    "cart-pole": Model(
        cart_pole,
        [0, 0, 0, 0],
        2,
        lambda p, y, integral, seen: integral,
        lambda u: u[0] ** 2,
        controls=[(0, -20, 20)],
        pieces=50,
        final=[1, np.pi, 0, 0],
        bounds=[(-2, 2), FREE, FREE, FREE],
    ),
    "catalyst": Model(
        lambda m, y, u, p: [u[0] * (10 * y[1] - y[0]), u[0] * (y[0] - 9 * y[1]) - y[1]],
        [1, 0],
        1,
        lambda p, y, integral, seen: y[0] + y[1] - 1,
        controls=[(0, 0, 1)],
        pieces=100,
    ),
    "gas-oil": fit(
        "gas-oil",
        lambda m, y, u, k: [-(k[0] + k[2]) * y[0] ** 2, k[0] * y[0] ** 2 - k[1] * y[1]],
        [1, 0],
        [(0, 0, np.inf)] * 3,
    ),
    "goddard": Model(
        goddard,
        [1, 0, 1],
        None,
        lambda p, y, integral, seen: -y[0],
        variables=[(0.2, 0.01, np.inf)],
        controls=[(1.75, 0, 3.5)],
        pieces=100,
        final=[None, None, 0.6],
        bounds=[(1, np.inf), (0, np.inf), FREE],
    ),
    "pinene": fit("pinene", pinene, [100, 0, 0, 0, 0], [(0, 0, np.inf)] * 5),
    "robot-arm": Model(
        robot_arm,
        [4.5, 0, np.pi / 4, 0, 0, 0],
        None,
        lambda p, y, integral, seen: p[0],
        variables=[(5, 0.1, np.inf)],
        controls=[(0, -1, 1)] * 3,
        pieces=100,
        final=[4.5, 2 * np.pi / 3, np.pi / 4, 0, 0, 0],
        bounds=[(0, 5), (-np.pi, np.pi), (0, np.pi), FREE, FREE, FREE],
    ),
    "stiff-kinetics": fit(
        "stiff-kinetics",
        robertson,
        [1, 0, 0],
        [(start, *FREE) for start in (-2, 6, 3)],
        lambda y, datum: y / datum - 1,
    ),
    "swerve": Model(
        swerve,
        [0, 0, 0, 2],
        None,
        lambda p, y, integral, seen: p[0] + 0.1 * integral,
        lambda u: u[1] ** 2,
        variables=[(8, 0.5, np.inf)],
        controls=[(0, -4, 2), (0, -0.5, 0.5)],
        pieces=40,
        final=[20, 0, 0, None],
        bounds=[FREE, FREE, FREE, (0, 10)],
        limits=swerve_limits,
        guess=[20, 2, 0, 2],
    ),
}
