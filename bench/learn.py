"""How well a session predicts, on the metamodelling functions of UQTestFuns.

It compares the goal "learn" with Sobol points, and checks the errors of Predict and Integrate.
--repeats names a CSV file of experiments, with the result last, in which settings were run again.
"""

import argparse
import csv
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import gmean, qmc
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import repel
from designs import size, surrogate_error
from functions import Function, collection
from harness import print_table, processor, serve, server_binary

BATCH = 8
NOISE = 0.1  # of the function's standard deviation
TOO_SLOW = "SolarCell"  # for the quarter of a million values of a reference integral


def sobol(f: Function, seed: int) -> np.ndarray:
    dim = len(f.bounds)
    return qmc.Sobol(dim, rng=seed).random(size(dim))


def probes(f: Function, power: int = 11) -> np.ndarray:
    return qmc.Sobol(len(f.bounds), rng=2**32).random_base2(power)


def learn(client: repel.Client, f: Function, seed: int) -> np.ndarray:
    """Returns a design as large as Sobol's, whose first half it shares."""
    start, rest = np.split(sobol(f, seed), 2)
    session = client.create_session([(0, 1)] * len(f.bounds), goal="learn", seed=seed)
    session.add(start, f.on_cube(start))
    for _ in range(len(rest) // BATCH):
        batch = session.draw(BATCH)
        session.report(batch.ids, f.on_cube(batch.x))
    return session.points().x


def learning_ratio(client: repel.Client, f: Function, seeds: range) -> float:
    errors = [
        [surrogate_error(f, x, probes(f)) for x in (learn(client, f, seed), sobol(f, seed))]
        for seed in seeds
    ]
    ours, theirs = np.median(errors, axis=0)
    return float(ours / theirs)


def honesty(client: repel.Client, f: Function, seeds: range, noise: float) -> np.ndarray:
    """Returns the share of new values within two errors, the same for integrals, and the median
    error of the integral over that of the plain mean."""
    at, truth = probes(f), f.on_cube(probes(f, 18))
    rows = []
    for seed in seeds:
        rng, x = np.random.default_rng(seed), sobol(f, seed)
        y, unseen = (f.on_cube(p) + rng.normal(0, noise * truth.std(), len(p)) for p in (x, at))
        session = client.create_session([(0, 1)] * len(f.bounds), seed=seed)
        session.add(x, y)
        integral = session.integrate()
        miss = abs(integral.estimate - truth.mean())
        within = covered(session, at, unseen)
        rows.append([within, miss**2 <= 4 * integral.variance, miss, abs(y.mean() - truth.mean())])
    ours, plain = np.median(rows, axis=0)[2:]
    return np.append(np.mean(rows, axis=0)[:2], ours / plain)


def covered(session: repel.Session, x: np.ndarray, y: np.ndarray) -> float:
    """Returns the share of results that lie within two errors."""
    predicted = session.predict(x)
    return float(np.mean(abs(predicted.mean - y) <= 2 * predicted.error))


def second_results(client: repel.Client, f: Function, seed: int, noise: float) -> list[float]:
    """Returns that share for second results, whether the noise is in its range, and if unclear."""
    rng, x = np.random.default_rng(seed), sobol(f, seed)
    signal = f.on_cube(x) / f.on_cube(probes(f)).std() * np.sqrt(1 - noise**2)
    first, second = signal + rng.normal(0, noise, (2, len(x)))
    session = client.create_session([(0, 1)] * len(f.bounds), seed=seed)
    session.add(x, first)
    fit = session.fit()
    return [
        covered(session, x, second),
        fit.noise_low <= noise <= fit.noise_high,
        fit.noise_unclear,
    ]


def report_second_results(
    client: repel.Client, functions: Sequence[Function], seeds: range
) -> None:
    def row(noise: float) -> list[str]:
        quick = [f for f in functions if f.name != TOO_SLOW]
        shares = np.mean(
            [second_results(client, f, s, noise) for f in quick for s in seeds], axis=0
        )
        return [f"{share:.0%}" for share in (noise, *shares)]

    header = ["Noise over the results' deviation", "Second results within two errors"]
    header += ["Noise within its range", "Told to repeat a run"]
    print_table(header, map(row, [0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1]))


def report_repeats(client: repel.Client, path: Path, seeds: range) -> None:
    trials = defaultdict(list)
    with path.open(newline="", encoding="utf-8-sig") as file:
        for *setting, result in list(csv.reader(file))[1:]:
            trials[tuple(map(float, setting))].append(float(result))
    x = np.array([setting for setting, results in trials.items() if len(results) > 1])
    y = np.array([trials[tuple(setting)][:2] for setting in x])

    def share(n: int, seed: int) -> float:
        rows = np.random.default_rng(seed).permutation(len(x))[:n]
        session = client.create_session(list(zip(x.min(axis=0), x.max(axis=0), strict=True)))
        session.add(x[rows], y[rows, 0])
        return covered(session, x[rows], y[rows, 1])

    rows = ([n, f"{np.mean([share(n, s) for s in seeds]):.0%}"] for n in (20, 50, 200, len(x)))
    print_table([f"First trials of {path.name}", "Second trials within two errors"], rows)


def report(client: repel.Client, functions: Sequence[Function], seeds: range) -> None:
    ratios = {}
    for f in functions:
        print(f.name, file=sys.stderr)
        ratios[f.name] = learning_ratio(client, f, seeds)
    print(f"\nSurrogate error over Sobol's: {gmean(list(ratios.values())):.2f}, geometric mean.")
    print(", ".join(f"{name} {ratios[name]:.2f}" for name in sorted(ratios, key=ratios.get)))

    def row(noise: float) -> list[str]:
        quick = [f for f in functions if f.name != TOO_SLOW]
        values, integrals, gains = np.transpose([honesty(client, f, seeds, noise) for f in quick])
        worst = f"{values.min():.0%}, {quick[values.argmin()].name}"
        shares = [f"{values.mean():.0%}", worst, f"{integrals.mean():.0%}"]
        return [f"{noise:.0%}", *shares, f"{gmean(gains):.2f}"]

    header = ["Noise", "New values within two errors", "Worst function"]
    header += ["Integrals within two errors", "Integral's error over the mean's"]
    print_table(header, map(row, [0, NOISE]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--repeats", nargs="*", type=Path, default=[])
    args = parser.parse_args()
    seeds = range(args.seeds)

    threadpool_limits(1)
    warnings.simplefilter("ignore", ConvergenceWarning)  # idle parameters reach a bound
    functions = list(collection())
    print(f"{processor()}. {len(functions)} functions, {len(seeds)} seeds.")
    with serve(server_binary()) as client:
        report(client, functions, seeds)
        report_second_results(client, functions, seeds)
        for path in args.repeats:
            report_repeats(client, path, seeds)


if __name__ == "__main__":
    main()
