"""What speed.py times Repel against, each made as fast as ordinary care makes it."""

import json
import time

import numpy as np
from dppy.finite_dpps import FiniteDPP
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf
from scipy.spatial.distance import cdist
from scipy.special import erf

from harness import ROOT

NOISE = 1e-12  # Repel's least
POOL = 3000
BISECTIONS = 30  # to 1e-9, the accuracy of the paper's own figure


def gram(x: np.ndarray, lengthscales: np.ndarray) -> np.ndarray:
    k = cdist(x / lengthscales, x / lengthscales, "sqeuclidean")
    k *= -0.5
    return np.exp(k, out=k)


class Cholesky:
    """LAPACK's dpotrf in place: no copy, check or clearing of the other triangle is timed."""

    def __init__(self, n: int) -> None:
        # The work does not depend on the entries, so long as none is subnormal.
        self._matrix = gram(np.random.default_rng(0).random((n, 10)), np.full(10, 0.6)).T
        self._matrix[np.diag_indices(n)] += 1e-3
        self._work = np.empty_like(self._matrix, order="F")

    def seconds(self, repeats: int) -> float:
        """Returns the median time for whichever triangle is faster."""
        times = [[self._time(lower) for _ in range(repeats)] for lower in (True, False)]
        return float(np.median(times, axis=1).min())

    def _time(self, lower: bool) -> float:
        self._work[:] = self._matrix
        start = time.perf_counter()
        factor, info = dpotrf(self._work, lower=lower, clean=False, overwrite_a=True)
        seconds = time.perf_counter() - start
        if info != 0 or not np.shares_memory(factor, self._work):
            raise RuntimeError(f"dpotrf failed or made a copy (info {info})")
        return seconds


class Algorithm1:
    """The paper's sampler for the squared exponential on the unit cube, in float64.

    It is vectorised over the pairs a >= b of points, keeps their integrals from draw to draw,
    and updates the inverse by rank one.
    """

    def __init__(self, lengthscales: np.ndarray, capacity: int) -> None:
        dim = len(lengthscales)
        self._lengths = lengthscales
        self._n = 0
        self._x = np.empty((capacity, dim))  # in lengthscales, like the midpoints
        self._inverse = np.zeros((capacity, capacity))
        self._a, self._b = np.tril_indices(capacity)
        self._mid = np.empty((dim, len(self._a)))
        self._erf_at_0 = np.empty_like(self._mid)
        self._factor = np.empty_like(self._mid)  # all that does not depend on the new point

    def add(self, point: np.ndarray) -> None:
        n, lengths = self._n, self._lengths[:, None]
        self._x[n] = x = point / self._lengths
        squared = ((self._x[: n + 1] - x) ** 2).sum(axis=1)
        k = np.exp(-squared[:n] / 2)
        v = np.append(self._inverse[:n, :n] @ k, -1)
        self._inverse[: n + 1, : n + 1] += np.outer(v / (1 + NOISE - k @ v[:n]), v)

        pairs = slice(n * (n + 1) // 2, (n + 1) * (n + 2) // 2)
        self._mid[:, pairs] = mid = (self._x[: n + 1] + x).T / 2
        self._erf_at_0[:, pairs] = low = erf(-mid)
        scale = np.sqrt(np.pi) * lengths / 2
        integrals = scale * (erf(1 / lengths - mid) - low)
        later = np.cumprod(np.vstack([np.ones(n + 1), integrals[:0:-1]]), axis=0)[::-1]
        self._factor[:, pairs] = scale * later * np.exp(-squared / 4) * np.append(np.full(n, 2), 1)
        self._n += 1

    def quantile(self, u: np.ndarray) -> np.ndarray:
        pairs = slice(self._n * (self._n + 1) // 2)
        weights = self._inverse[self._a[pairs], self._b[pairs]]
        point = np.empty(len(u))
        for d, length in enumerate(self._lengths):
            mid, w = self._mid[d, pairs], weights * self._factor[d, pairs]
            offset = w @ self._erf_at_0[d, pairs]
            target = u[d] * (1 + NOISE - w @ erf(1 / length - mid) + offset)
            t, step = 0.5, 0.25
            for _ in range(BISECTIONS - 1):
                below = (1 + NOISE) * t - w @ erf(t / length - mid) + offset < target
                t += step if below else -step
                step /= 2
            point[d] = t
            weights = weights * np.exp(-((t / length - mid) ** 2))
        return point


def check_algorithm1() -> None:
    """Holds Algorithm1 to the high-precision CDFs that Repel's own tests use."""
    cases = json.loads((ROOT / "sampler/testdata/conditionals.json").read_text())
    (case,) = (c for c in cases if c["name"] == "se-box")
    lower, upper = np.transpose(case["bounds"])
    sampler = Algorithm1(np.array(case["lengthscales"]), len(case["points"]))
    for point in case["points"]:
        sampler.add((point - lower) / (upper - lower))
    for probe, cdf in zip(case["probes"], case["cdf"], strict=True):
        expected = (probe - lower) / (upper - lower)
        np.testing.assert_allclose(sampler.quantile(np.array(cdf)), expected, rtol=0, atol=1e-7)


def time_algorithm1(lengthscales: np.ndarray, n: int, seed: int, cap: float) -> tuple[float, int]:
    """Returns the seconds for n points, and how many were drawn within cap seconds.

    Beyond those, point i is taken to cost i squared times what the last ten did per i squared.
    """
    rng = np.random.default_rng(seed)
    clock = [time.perf_counter()]
    sampler = Algorithm1(lengthscales, n)
    with np.errstate(all="ignore"):  # at a low mean variance it is wrong, but takes as long
        while len(clock) <= n and (len(clock) <= 10 or clock[-1] - clock[0] < cap):
            sampler.add(sampler.quantile(rng.random(len(lengthscales))))
            clock.append(time.perf_counter())
    drawn, squares = len(clock) - 1, np.arange(1, n + 1) ** 2
    rate = np.median((np.diff(clock) / squares[:drawn])[-10:])
    return clock[-1] - clock[0] + rate * squares[drawn:].sum(), drawn


def time_dppy(lengthscales: np.ndarray, n: int, seed: int) -> float:
    """Returns the seconds for DPPy's exact k-DPP to choose n of POOL uniform points."""
    rng = np.random.RandomState(seed)
    start = time.perf_counter()
    likelihood = gram(rng.random((POOL, len(lengthscales))), lengthscales)
    values, vectors = eigh(likelihood, overwrite_a=True, check_finite=False, driver="evd")
    dpp = FiniteDPP("likelihood", L_eig_dec=(_rescaled(values, n), vectors))
    with np.errstate(over="raise"):
        chosen = dpp.sample_exact_k_dpp(n, random_state=rng)
    seconds = time.perf_counter() - start
    if len(set(chosen)) != n:
        raise RuntimeError(f"DPPy chose {len(set(chosen))} distinct points, not {n}")
    return seconds


def _rescaled(eigenvalues: np.ndarray, n: int) -> np.ndarray:
    """Scales their nth symmetric polynomial to 1, which leaves a k-DPP as it is.

    DPPy's table of those polynomials overflows otherwise.
    """
    logs = np.append(0, np.full(n, -np.inf))
    for log in np.log(eigenvalues[eigenvalues > 0]):
        logs[1:] = np.logaddexp(logs[1:], log + logs[:-1])
    return np.maximum(eigenvalues, 0) * np.exp(-logs[n] / n)
