"""Compares Repel's designs, with no kernel given, with Sobol points and optimised hypercubes."""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator

import maxpro
import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.stats import gmean, qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import repel
from functions import Function, collection
from harness import print_table, processor, serve, server_binary

DIMS = [2, 3, 4, 6, 8, 10]
SELECTIONS = ["latin", "min-error", "max-variance", "sample"]
METHODS = ["Sobol", "latin", "SciPy", "MaxPro", *SELECTIONS[1:]]
HOLE_PROBES, ERROR_PROBES = 20_000, 2000

GAP = "Smallest gap (higher is better)"
HOLE = "Largest hole (lower is better)"
ERROR = "Surrogate error (lower is better)"
DISCREPANCY = "Discrepancy (lower is better)"


def size(dim: int) -> int:
    """Returns a power of two, at which Sobol is best."""
    return 32 if dim <= 3 else 64


def design(client: repel.Client, method: str, dim: int, n: int, seed: int) -> np.ndarray:
    if method == "Sobol":
        return qmc.Sobol(dim, rng=seed).random(n)
    if method == "SciPy":
        return qmc.LatinHypercube(dim, optimization="random-cd", rng=seed).random(n)
    if method == "MaxPro":
        # In the unit cube, the package's guard against division by zero hides close pairs from
        # 8 dimensions on. In a cube ten times as wide it minimises the real criterion.
        start = (10 * np.array(maxpro.build_lhd(n, dim, 200, "maxpro", seed))).tolist()
        wide = maxpro.anneal_lhd(start, 30_000, 0.002, 0.9997, "maxpro", True, True, seed)
        return np.array(wide) / 10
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
    functions = list(collection())
    for dim in sorted({*DIMS, *(len(f.bounds) for f in functions)}):
        n = size(dim)
        probes = np.random.default_rng([dim, n]).random((HOLE_PROBES, dim))
        shape = f"D = {dim}, N = {n}"
        for method in METHODS:
            print(f"{shape}: {method}", file=sys.stderr)
            samples = defaultdict(list)
            for seed in seeds:
                x = design(client, method, dim, n, seed)
                if dim in DIMS:
                    samples[GAP, shape].append(pdist(x).min())
                    samples[HOLE, shape].append(cdist(probes, x).min(axis=1).max())
                    samples[DISCREPANCY, shape].append(np.sqrt(qmc.discrepancy(x)))
                for f in (f for f in functions if len(f.bounds) == dim):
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


def many_parameters(client: repel.Client, seeds: range) -> Iterator[list[str]]:
    """Yields the median smallest gap, and the worst correlation of two columns."""
    for dim, n in [(20, 20), (20, 40), (50, 50), (50, 100), (100, 50), (100, 200)]:
        print(f"D = {dim}, N = {n}", file=sys.stderr)
        designs = [[design(client, m, dim, n, s) for s in seeds] for m in ("latin", "SciPy")]
        gaps = [np.median([pdist(x).min() for x in xs]) for xs in designs]
        worst = [max(abs(np.corrcoef(x.T) - np.eye(dim)).max() for x in xs) for xs in designs]
        yield [f"D = {dim}, N = {n}", *(f"{v:.2f}" for v in gaps + worst)]


def times(client: repel.Client) -> Iterator[list[str]]:
    """Yields median times, from turns. Repel's include opening a session, and the round trips."""
    for dim, n, turns in [(8, 64, 21), (10, 1000, 5)]:
        seconds = defaultdict(list)
        for seed in range(turns):
            for method in ("latin", "SciPy"):
                began = time.perf_counter()
                design(client, method, dim, n, seed)
                seconds[method].append(time.perf_counter() - began)
        ours, theirs = map(np.median, seconds.values())
        yield [f"D = {dim}, N = {n:,}", f"{ours:.3g} s", f"{theirs:.3g} s", f"{ours / theirs:.2g}"]


def main() -> None:
    parts = ["speed", "many", "quality"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()

    threadpool_limits(1)
    warnings.simplefilter("ignore", ConvergenceWarning)  # idle parameters reach a bound
    print(f"{processor()}.")
    with serve(server_binary()) as client:
        if "speed" in args.only:
            print_table(["", "`latin`", "SciPy", "Ratio"], times(client))
        if "many" in args.only:
            header = ["", "Gap: `latin`", "SciPy", "Correlation: `latin`", "SciPy"]
            print_table(header, many_parameters(client, range(3)))
        if "quality" in args.only:
            print(f"\nMedians of {args.seeds} seeds, as ratios to Sobol's. Losses are in italics.")
            for title, medians in measure(client, range(args.seeds)).items():
                report(title, medians)


if __name__ == "__main__":
    main()
