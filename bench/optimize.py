"""Compares sessions that have a goal with Optuna's GPSampler and TPE, and with Sobol points.

Every method starts from the same points, runs on one thread, and keeps its defaults.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import torch
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import repel
from harness import children_cpu, print_table, processor, serve, server_binary
from optimizers import Optimizer, Optuna, Repel
from problems import START, Problem, Table, bbob, mixed_integer, noisy

BATCHES, BATCH = 6, 8
TABLE_START, TABLE_BATCHES, TABLE_BATCH = 10, 8, 5
FLOOR = 1e-8  # COCO counts a smaller regret as solved
METHODS = ["Repel", "GPSampler", "TPE"]
SOME = [1, 3, 6, 8, 10, 12, 15, 17, 20, 21]  # two from each of BBOB's five groups
SUITES = {
    "BBOB": (bbob, range(1, 25), [2, 5, 10]),
    "Mixed-integer": (mixed_integer, SOME, [5, 10]),
    "Noisy": (noisy, SOME, [2, 5]),
}

Factory = Callable[[list[repel.Domain], int], Optimizer]


@contextmanager
def method(name: str) -> Iterator[Factory]:
    if name == "Repel":
        with serve(server_binary()) as client:
            yield partial(Repel, client)
    else:
        yield partial(Optuna, name)


def final_regret(p: Problem, x: np.ndarray, y: np.ndarray) -> float:
    """Returns the true regret of the point whose observed value is the best."""
    return max(p.regret(x[y.argmin()]), FLOOR)


def campaign(new: Factory, p: Problem) -> float:
    optimizer, x = new(p.space, p.seed), p.sobol(START)
    y = p.observe(x, 0)
    optimizer.tell(x, y)
    for _ in range(BATCHES):
        batch = optimizer.ask(BATCH)
        values = p.observe(batch, len(x))
        optimizer.tell(batch, values)
        x, y = np.vstack([x, batch]), np.append(y, values)
    return final_regret(p, x, y)


def sobol_regret(p: Problem) -> float:
    x = p.sobol(START + BATCHES * BATCH)
    return final_regret(p, x, p.observe(x, 0))


def run(name: str, problems: Sequence[Problem]) -> tuple[np.ndarray, float]:
    """Returns the regrets, and the CPU seconds of a batch: the client's and the server's."""
    print(f"{name}: {len(problems)} problems", file=sys.stderr)
    began = time.process_time() + children_cpu()
    with method(name) as new:
        regrets = np.array([campaign(new, p) for p in problems])
    return regrets, (time.process_time() + children_cpu() - began) / (BATCHES * len(problems))


def report_suite(title: str, instances: Sequence[int]) -> None:
    make, functions, dims = SUITES[title]
    problems = [make(*key) for key in product(functions, dims, instances)]
    regrets, seconds = {}, {}
    for name in METHODS:
        regrets[name], seconds[name] = run(name, problems)
    regrets["Sobol"] = np.array([sobol_regret(p) for p in problems])
    shape = len(functions), len(dims), len(instances)
    ratios = {name: (r / regrets["GPSampler"]).reshape(shape) for name, r in regrets.items()}

    def row(name: str) -> list[str]:
        r = ratios[name]
        means = [f"{m:.2f}" for m in (*gmean(r, axis=(0, 2)), gmean(r, axis=None))]
        cpu = f"{seconds[name]:.3f} s" if name in seconds else ""
        return [name, *means, f"{(r < 0.99).sum()}, {(r > 1.01).sum()}", cpu]

    print(f"\n### {title}\n\nRegret over GPSampler's, in the geometric mean.")
    by_dim = [f"D = {d}" for d in dims]
    print_table(["", *by_dim, "All", "Wins, losses", "CPU a batch"], map(row, ratios))
    cells = gmean(ratios["Repel"], axis=2)
    print_table(
        ["Repel on", *by_dim],
        ([f"f{f}", *(f"{r:.2g}" for r in rs)] for f, rs in zip(functions, cells, strict=True)),
    )


def table_campaign(new: Factory | None, table: Table, seed: int) -> np.ndarray:
    """Returns the results of the rows that a method runs; with no method, of random rows."""
    order = np.random.default_rng(seed).permutation(len(table.y))
    if new is None:
        return table.y[order[: TABLE_START + TABLE_BATCHES * TABLE_BATCH]]
    optimizer, taken = new(table.space, seed), order[:TABLE_START].tolist()
    optimizer.tell(table.x[taken], -table.y[taken])
    for _ in range(TABLE_BATCHES):
        for x in optimizer.ask(TABLE_BATCH, table.x):
            taken.append(table.nearest(x, taken))
        optimizer.tell(table.x[taken[-TABLE_BATCH:]], -table.y[taken[-TABLE_BATCH:]])
    return table.y[taken]


def report_table(table: Table, seeds: range) -> None:
    def row(name: str, new: Factory | None) -> list[str]:
        print(f"{name}: {table.name}", file=sys.stderr)
        results = np.array([table_campaign(new, table, seed) for seed in seeds])
        found = (results >= np.quantile(table.y, 0.95)).sum(axis=1)
        regrets = (table.y.max() - results.max(axis=1)) / (table.y.max() - np.median(table.y))
        error = found.std(ddof=1) / np.sqrt(len(found))
        return [name, f"{found.mean():.1f} ± {error:.1f}", f"{regrets.mean():.3f}"]

    def rows() -> Iterator[list[str]]:
        for name in METHODS:
            with method(name) as new:
                yield row(name, new)
        yield row("Random", None)

    print(f"\n### {table.name}\n\nMeans of {len(seeds)} seeds, with the standard error.")
    print_table(["", "Runs among the best 5%", "Regret over that of the median"], rows())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="*", choices=SUITES, default=list(SUITES))
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--tables", nargs="*", type=Path, default=[], help="CSV files")
    parser.add_argument("--seeds", type=int, default=20, help="for each table")
    args = parser.parse_args()

    torch.set_num_threads(1)
    threadpool_limits(1)
    print(f"{processor()}. Instances {args.instances}.")
    for title in args.suites:
        report_suite(title, args.instances)
    for path in args.tables:
        report_table(Table.read(path), range(args.seeds))


if __name__ == "__main__":
    main()
