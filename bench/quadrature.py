"""Compares the relative errors of Integrate with those of Sobol and Monte Carlo averages."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np
from scipy.integrate import dblquad
from scipy.stats import norm, qmc

import repel
from functions import Function
from harness import print_table, serve, server_binary

# Weight, centre and standard deviations of each component.
COMPONENTS = [
    (0.5, (-1, 1), (0.6, 0.9)),
    (0.3, (1.5, -0.5), (0.5, 0.5)),
    (0.2, (2, 2.5), (0.8, 0.6)),
]

Estimator = Callable[[Function, int, int], float]


def mixture(x: np.ndarray) -> np.ndarray:
    return sum(w * norm.pdf(x.T, centre, sd).prod(axis=-1) for w, centre, sd in COMPONENTS)


def branin(x: np.ndarray) -> np.ndarray:
    a, b = x
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


BRANIN = Function("Branin", branin, [(-5, 10), (0, 15)])
MIXTURE = Function("Gaussian mixture", mixture, [(-4, 4)] * 2)


def volume(f: Function) -> float:
    return np.ptp(f.bounds, axis=1).prod()


def monte_carlo(f: Function, n: int, seed: int) -> float:
    return volume(f) * f.on_cube(np.random.default_rng(seed).random((n, 2))).mean()


def sobol(f: Function, n: int, seed: int) -> float:
    # Sobol points are balanced only in powers of two, so they get the next one up.
    return volume(f) * f.on_cube(qmc.Sobol(2, rng=seed).random_base2((n - 1).bit_length())).mean()


def integrate(
    client: repel.Client, batch: int, settings: repel.Settings, f: Function, n: int, seed: int
) -> float:
    session = client.create_session(f.bounds, seed=seed, **settings)
    for _ in range(n // batch):
        points = session.draw(batch)
        session.report(points.ids, f.formula(points.x.T))
    return session.integrate().estimate


def rows(f: Function, n: int, seeds: int, ours: dict[str, Estimator]) -> Iterator[list[str]]:
    (a, b), (c, d) = f.bounds
    truth, _ = dblquad(lambda y, x: f.formula(np.array([x, y])), a, b, c, d, epsrel=1e-10)
    errors = {
        name: np.abs([estimator(f, n, seed) / truth - 1 for seed in range(seeds)])
        for name, estimator in {**ours, "Sobol": sobol, "Monte Carlo": monte_carlo}.items()
    }
    for name, error in errors.items():
        median = np.median(error)
        ratios = (np.median(errors[peer]) / median for peer in ("Sobol", "Monte Carlo"))
        gains = [f"{r:,.0f}" if name in ours else "" for r in ratios]
        count = 2 ** (n - 1).bit_length() if name == "Sobol" else n
        yield [f.name, name, str(count), f"{median:.1e}", f"{error.max():.1e}", *gains]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    seeds = parser.parse_args().seeds

    bayesian = repel.Settings(kernel=repel.Kernel("se", 0.2))
    wsabi = repel.Settings(kernel=repel.Kernel("se", 0.1), quality="wsabi")
    greedy = repel.Settings(**wsabi, selection="max-variance", best_of=8)
    with serve(server_binary()) as client:
        ours = partial(integrate, client)
        smooth = {"Bayesian, `se` 0.2": partial(ours, 128, bayesian)}
        peaked = {
            "WSABI-L, `se` 0.1, `sample`": partial(ours, 5, wsabi),
            "WSABI-L, `se` 0.1, `max-variance` of 8": partial(ours, 5, greedy),
        }
        print(f"Relative errors over {seeds} seeds. WSABI-L draws in batches of 5.")
        header = ["Function", "Method", "Points", "Median", "Worst"]
        print_table(
            [*header, "Times below Sobol", "Times below Monte Carlo"],
            chain(rows(BRANIN, 128, seeds, smooth), rows(MIXTURE, 150, seeds, peaked)),
        )


if __name__ == "__main__":
    main()
