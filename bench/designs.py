"""Compares Repel's designs, with no kernel given, with SciPy's and with uniform points.

Each figure is a median over the seeds, divided by that of scrambled Sobol points.
"""

import argparse
import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.stats import gmean, qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import repel
from functions import FUNCTIONS, Function
from harness import print_table, processor, serve, server_binary

SIZES = {2: 32, 3: 32, 4: 64, 6: 64, 8: 64, 10: 64}  # powers of two, at which Sobol is best
SELECTIONS = ["sample", "max-variance", "min-error"]
METHODS = ["Sobol", *SELECTIONS, "Latin hypercube", "uniform"]
HOLE_PROBES, ERROR_PROBES = 20_000, 2000

GAP = "Smallest gap (higher is better)"
HOLE = "Largest hole (lower is better)"
ERROR = "Surrogate error (lower is better)"
DISCREPANCY = "Discrepancy (lower is better)"


def design(client: repel.Client, method: str, dim: int, seed: int) -> np.ndarray:
    n = SIZES[dim]
    if method == "Sobol":
        return qmc.Sobol(dim, rng=seed).random(n)
    if method == "Latin hypercube":
        return qmc.LatinHypercube(dim, rng=seed).random(n)
    if method == "uniform":
        return np.random.default_rng(seed).random((n, dim))
    return client.create_session([(0, 1)] * dim, selection=method, seed=seed).draw(n).x


def surrogate_error(function: Function, x: np.ndarray, probes: np.ndarray) -> float:
    """Returns the RMSE of a GP, over the function's standard deviation.

    Its variance, lengthscales and noise are fitted to this design's values alone, from the same
    start for every method, so it owes nothing to the kernel that drew the design.
    """
    matern = Matern(np.full(x.shape[1], 0.5), (0.05, 100), nu=2.5)
    kernel = ConstantKernel(1, (0.01, 1e4)) * matern + WhiteKernel(1e-3, (1e-8, 1))
    model = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, function.on_cube(x))
    truth = function.on_cube(probes)
    return np.sqrt(np.mean((model.predict(probes) - truth) ** 2)) / truth.std()


def measure(client: repel.Client, seeds: range) -> dict[str, dict[str, list[float]]]:
    """Returns, by measure and case, one median per method."""
    tables: dict[str, dict[str, list[float]]] = {t: {} for t in (GAP, HOLE, ERROR, DISCREPANCY)}
    for dim, n in SIZES.items():
        probes = np.random.default_rng([dim, n]).random((HOLE_PROBES, dim))
        size = f"D = {dim}, N = {n}"
        for method in METHODS:
            print(f"{size}: {method}", file=sys.stderr)
            samples = defaultdict(list)
            for seed in seeds:
                x = design(client, method, dim, seed)
                samples[GAP, size].append(pdist(x).min())
                samples[HOLE, size].append(cdist(probes, x).min(axis=1).max())
                samples[DISCREPANCY, size].append(np.sqrt(qmc.discrepancy(x)))
                for f in (f for f in FUNCTIONS if len(f.bounds) == dim):
                    error = surrogate_error(f, x, probes[:ERROR_PROBES])
                    samples[ERROR, f"{f.name}, D = {dim}"].append(error)
            for (title, case), values in samples.items():
                tables[title].setdefault(case, []).append(np.median(values))
    return tables


def report(title: str, medians: dict[str, list[float]]) -> None:
    def cells(ratios: np.ndarray) -> list[str]:
        losses = ratios.round(2) < 1 if title == GAP else ratios.round(2) > 1
        return [
            f"*{r:.2f}*" if lost else f"{r:.2f}" for r, lost in zip(ratios, losses, strict=True)
        ]

    ratios = {case: np.divide(m[1:], m[0]) for case, m in medians.items()}
    rows = [[case, f"{medians[case][0]:.3g}", *cells(r)] for case, r in ratios.items()]
    rows.append(["**Geometric mean**", "", *cells(gmean(list(ratios.values())))])
    print(f"\n### {title}")
    print_table(["", *(f"`{m}`" if m in SELECTIONS else m for m in METHODS)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    args = parser.parse_args()

    threadpool_limits(1)
    warnings.simplefilter("ignore", ConvergenceWarning)  # idle parameters reach a bound
    with serve(server_binary()) as client:
        tables = measure(client, range(args.seeds))
    print(f"{processor()}. Medians of {args.seeds} seeds.")
    print("Sobol's column is its own figure. The others are ratios to it, losses in italics.")
    for title, medians in tables.items():
        report(title, medians)


if __name__ == "__main__":
    main()
