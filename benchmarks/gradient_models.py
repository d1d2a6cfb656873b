"""Large models with gradients and no Hessians, as the keywords of `scipy.optimize.minimize`."""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.special import expit


def laplacian(k):
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k))
    return sparse.kronsum(line, line, format="csr")


def differences(n):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")


def torsion(k=100):
    """Elastic-plastic torsion of a square bar."""
    K, h = laplacian(k), 1 / (k + 1)
    edge = h * np.minimum(np.arange(1, k + 1), np.arange(k, 0, -1))
    reach = np.minimum.outer(edge, edge).ravel()

    def energy(u):
        force = K @ u
        return u @ (force / 2 - 5 * h * h), force - 5 * h * h

    return {"fun": energy, "x0": np.zeros(k * k), "bounds": Bounds(-reach, reach)}


def denoising(k=200):
    """An image in [0, 1], by smoothed total variation."""
    wave = np.sin(np.arange(k) / 11)
    data = (np.outer(wave, wave) > 0.2).ravel() + np.random.default_rng(0).normal(0, 0.3, k * k)
    line, one = differences(k), sparse.eye(k)
    D = sparse.vstack([sparse.kron(line, one), sparse.kron(one, line)], "csr")

    def cost(u):
        root = np.sqrt((jumps := D @ u) ** 2 + 0.01)
        return (u - data) @ (u - data) / 2 + 0.4 * root.sum(), u - data + 0.4 * (jumps / root) @ D

    return {"fun": cost, "x0": np.full(k * k, 0.5), "bounds": Bounds(0, 1)}


def logistic(n=5000):
    """Logistic regression with nonnegative weights, on sparse features."""
    rng = np.random.default_rng(1)
    A = sparse.random_array((3 * n, n), density=20 / n, rng=rng, data_sampler=rng.standard_normal)
    A = sparse.csr_array(A.multiply(rng.lognormal(0, 0.7, n)))
    labels = np.sign(A @ rng.normal(0.3, 1, n) + rng.normal(0, 1, 3 * n))

    def loss(w):
        margins = labels * (A @ w)
        return np.logaddexp(0, -margins).sum() + w @ w / 2, w - (labels * expit(-margins)) @ A

    return {"fun": loss, "x0": np.zeros(n), "bounds": Bounds(0, np.inf)}


def factorisation(rows=300, rank=5, seed=2):
    """Nonnegative matrix factorisation, whose minimum is not unique."""
    rng = np.random.default_rng(seed)
    W, H = np.maximum(rng.normal(0.3, 1, (2, rows, rank)), 0)
    data = W @ H.T + rng.normal(0, 0.3, (rows, rows))

    def misfit(x):
        W, H = x.reshape(2, rows, rank)
        miss = W @ H.T - data
        return np.vdot(miss, miss) / 2, np.append(miss @ H, miss.T @ W)

    return {"fun": misfit, "x0": rng.random(2 * rows * rank), "bounds": Bounds(0, np.inf)}


def rosenbrock(n=10_000):
    start = np.random.default_rng(3).uniform(0.7, 1.3, n)
    return {"fun": lambda x: (rosen(x), rosen_der(x)), "x0": start, "bounds": Bounds(-2, 2)}


def surface(k=60):
    """A least surface over a fixed rim, with no bounds."""
    t = np.linspace(-1, 1, k + 2)
    rim, h = np.subtract.outer(t**2, t**2), t[1] - t[0]

    def area(u):
        z, slope = rim.copy(), np.zeros_like(rim)
        z[1:-1, 1:-1] = u.reshape(k, k)
        a, b = z[1:, :-1] - z[:-1, :-1], z[:-1, 1:] - z[:-1, :-1]
        root = np.sqrt(h * h + a * a + b * b)
        slope[1:, :-1] += a / root
        slope[:-1, 1:] += b / root
        slope[:-1, :-1] -= (a + b) / root
        return h * root.sum(), h * slope[1:-1, 1:-1].ravel()

    return {"fun": area, "x0": np.zeros(k * k)}


def entropy(k=60):
    """Transport with an entropy term: sparse linear equalities."""
    rng, ones = np.random.default_rng(4), np.ones((1, k))
    price = np.abs(np.subtract.outer(*rng.random((2, k)))).ravel()
    A = sparse.vstack([sparse.kron(sparse.eye(k), ones), sparse.kron(ones, sparse.eye(k))], "csr")
    return {
        "fun": lambda p: (p @ (price + 0.1 * np.log(p)), price + 0.1 * (np.log(p) + 1)),
        "x0": np.full(k * k, 1 / k),
        "bounds": Bounds(1e-12, np.inf),
        "constraints": [LinearConstraint(A[1:], 1, 1)],
    }


def portfolio(n=3000):
    """The best return, on a simplex, within a limit on a factor model's variance."""
    rng = np.random.default_rng(5)
    F, own, mean = rng.normal(0, 0.1, (10, n)), rng.uniform(0.01, 0.2, n), rng.normal(0.05, 0.03, n)
    risk = NonlinearConstraint(
        lambda w: own @ w**2 + (F @ w) @ (F @ w),
        -np.inf,
        4e-4,
        jac=lambda w: 2 * (own * w + F @ w @ F),
    )
    return {
        "fun": lambda w: (-mean @ w, -mean),
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(0, 1),
        "constraints": [risk, LinearConstraint(np.ones(n), 1, 1)],
    }


def discs(k=2000):
    """A smooth path of k points, each within a disc of its own, from a start outside them."""
    t = np.linspace(0, 40, k)
    centres = np.r_[t, np.sin(t)] + np.random.default_rng(6).normal(0, 0.1, 2 * k)
    D, pairs = sparse.block_diag([differences(k)] * 2, "csr"), sparse.hstack([sparse.eye(k)] * 2)
    pairs = pairs.tocsr()
    within = NonlinearConstraint(
        lambda p: pairs @ (p - centres) ** 2,
        -np.inf,
        0.02,
        jac=lambda p: pairs @ sparse.diags_array(2 * (p - centres)),
    )
    return {
        "fun": lambda p: ((D @ p) @ (D @ p), 2 * (D @ p) @ D),
        "x0": np.r_[t, 0 * t],
        "constraints": [within],
    }


def oscillator(k=500):
    """Optimal control of Van der Pol's oscillator, by Euler's steps as equalities."""
    h, one, back = 10 / k, sparse.eye(k), sparse.eye(k, k=-1)

    def earlier(z):
        a, b, u = z.reshape(3, k)
        return np.r_[0, a[:-1]], np.r_[1, b[:-1]], u

    def law(z):
        a, b, u = earlier(z)
        return z[: 2 * k] - np.r_[a + h * ((1 - b * b) * a - b + u), b + h * a]

    def slopes(z):
        a, b, _ = earlier(z)
        by_a, by_b = (sparse.diags(v) @ back for v in (1 + h * (1 - b * b), -h * (2 * a * b + 1)))
        return sparse.bmat([[one - by_a, -by_b, -h * one], [-h * back, one - back, None]], "csr")

    return {
        "fun": lambda z: (h * z @ z, 2 * h * z),
        "x0": np.zeros(3 * k),
        "bounds": Bounds(np.repeat([-0.25, -np.inf, -1], k), np.repeat([np.inf, np.inf, 1], k)),
        "constraints": [NonlinearConstraint(law, 0, 0, jac=slopes)],
    }


def charges(k=100):
    """Charges on a sphere. It has many minima, all close in value."""
    start = np.random.default_rng(7).normal(size=(3, k))
    sums = sparse.hstack([sparse.eye(k)] * 3, "csr")

    def energy(x):
        apart = x.reshape(3, k, 1) - x.reshape(3, 1, k)
        near = ((apart**2).sum(0) + np.eye(k)) ** -0.5 - np.eye(k)
        return near.sum() / 2, -(apart * near**3).sum(2).ravel()

    sphere = NonlinearConstraint(
        lambda x: sums @ x**2, 1, 1, jac=lambda x: sums @ sparse.diags_array(2 * x)
    )
    start /= np.linalg.norm(start, axis=0)
    return {"fun": energy, "x0": start.ravel(), "constraints": [sphere]}


def topology(wide=120, high=40, radius=3.0, volume=0.5):
    """The least compliance of half a bridge, by SIMP with exponent 3 and a density filter."""
    column, row = np.divmod(np.arange(wide * high), high)
    nodes = (column * (high + 1) + row)[:, None] + [0, high + 1, high + 2, 1]
    dofs, size = (2 * nodes[:, :, None] + [0, 1]).reshape(-1, 8), 2 * (wide + 1) * (high + 1)
    element, is_free, load = _plane_stress_square(), np.ones(size, bool), np.zeros(size)
    is_free[: 2 * (high + 1) : 2] = is_free[2 * wide * (high + 1) + 1] = False
    load[2 * high + 1] = -1
    i, j = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    kept, band = (i >= j) & is_free[i] & is_free[j], 2 * high + 6
    cells, reach = ((i - j) * size + j)[kept], range(-int(radius), int(radius) + 1)
    blur = sum(
        max(radius - np.hypot(a, b), 0) * sparse.kron(sparse.eye(wide, k=a), sparse.eye(high, k=b))
        for a in reach
        for b in reach
    )
    blur = sparse.csr_array(sparse.diags_array(1 / np.ravel(blur.sum(1))) @ blur)

    def compliance(x):
        density = blur @ x
        terms = ((1e-9 + density**3)[:, None, None] * element)[kept]
        K = np.bincount(cells, terms, band * size).reshape(band, size)
        K[0, ~is_free] = 1
        u = solveh_banded(K, load, lower=True)
        energies = (u[dofs] @ element * u[dofs]).sum(1)
        return load @ u, -3 * density**2 * energies @ blur

    return {
        "fun": compliance,
        "x0": np.full(wide * high, volume),
        "bounds": Bounds(0, 1),
        "constraints": [LinearConstraint(blur.mean(0), -np.inf, volume)],
    }


def _plane_stress_square(poisson=0.3):
    """The stiffness of a bilinear element, by Gauss's rule."""
    law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    corners, K = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]), np.zeros((8, 8))
    for point in corners / 3**0.5:
        dx, dy = (corners * (1 + corners * point)[:, ::-1] / 2).T
        B = np.zeros((3, 8))
        B[0, ::2], B[1, 1::2], B[2, ::2], B[2, 1::2] = dx, dy, dy, dx
        K += B.T @ law @ B / 4
    return K


def mixed_units(k=40):
    """The torsion problem, with its variables in units that differ by up to a million."""
    given, unit = torsion(k), 10.0 ** np.random.default_rng(8).choice([-3, 0, 3], k * k)

    def energy(x):
        value, slope = given["fun"](x * unit)
        return value, slope * unit

    reach = given["bounds"].ub / unit
    return {"fun": energy, "x0": reach / 2, "bounds": Bounds(-reach, reach)}
