"""Compares sessions that have a goal with Optuna's GPSampler and TPE, BayBE, CMA-ES and Sobol.

Every method starts from the same points, runs on one thread, and keeps its defaults.
Optuna's and BayBE's results are kept in .cache/bench/kept: delete that to compute them again.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import repel
from baybe_peer import BayBE
from harness import children_cpu, kept, print_table, processor, serve, server_binary
from optimizers import CMAES, Optimizer, Optuna, Released, Repel
from problems import START, Problem, Table, bbob, has_descriptors, mixed_integer, noisy

BATCH = 8
TABLE_START, TABLE_BATCHES, TABLE_BATCH = 10, 8, 5
FLOOR = 1e-8  # COCO counts a smaller regret as solved
SOME = [1, 3, 6, 8, 10, 12, 15, 17, 20, 21]  # two from each of BBOB's five groups


@dataclass(frozen=True)
class Suite:
    make: Callable[[int, int, int], Problem]
    functions: Sequence[int]
    dims: Sequence[int]
    batches: int = 6
    peers: Sequence[str] = ("GPSampler", "TPE")  # regrets are ratios to the first one's


SUITES = {
    "BBOB": Suite(bbob, range(1, 25), [2, 5, 10]),
    "Mixed-integer": Suite(mixed_integer, SOME, [5, 10]),
    "Noisy": Suite(noisy, SOME, [2, 5]),
    "Long": Suite(bbob, SOME, [5, 8], 38, ("CMA-ES", "Last release", "TPE")),
}

Factory = Callable[[list[repel.Domain], int], Optimizer]


@contextmanager
def method(name: str) -> Iterator[Factory]:
    if name == "Repel":
        with serve(server_binary()) as client:
            yield partial(Repel, client)
    elif name == "Last release":
        with serve(os.environ["REPEL_RELEASED"]) as client:
            yield partial(Released, client)
    else:
        yield {"CMA-ES": CMAES, "BayBE": BayBE}.get(name, partial(Optuna, name))


def results(name: str, what: str, compute: Callable[[Factory], Any]) -> tuple[Any, float]:
    """Returns what a method achieves, and its CPU seconds: the client's and the server's."""

    def run() -> tuple[Any, float]:
        print(f"{name}: {what}", file=sys.stderr)
        began = time.process_time() + children_cpu()
        with method(name) as new:
            achieved = compute(new)
        return achieved, time.process_time() + children_cpu() - began

    package = {"GPSampler": "optuna", "TPE": "optuna", "BayBE": "baybe"}.get(name)
    return kept(f"{name} {version(package)} {what}", run) if package else run()


def regret(p: Problem, x: np.ndarray) -> float:
    return max(p.regret(x), FLOOR)


def campaign(new: Factory, p: Problem, batches: int) -> tuple[float, float]:
    """Returns the true regret of the run that the method names, and of its best reading."""
    optimizer, x = new(p.space, p.seed), p.sobol(START)
    y = p.observe(x, 0)
    optimizer.tell(x, y)
    for _ in range(batches):
        batch = optimizer.ask(BATCH)
        values = p.observe(batch, len(x))
        optimizer.tell(batch, values)
        x, y = np.vstack([x, batch]), np.append(y, values)
    luckiest, named = x[y.argmin()], optimizer.recommend()
    return regret(p, luckiest if named is None else named), regret(p, luckiest)


def sobol_regret(p: Problem, batches: int) -> float:
    x = p.sobol(START + batches * BATCH)
    return regret(p, x[p.observe(x, 0).argmin()])


def report_suite(title: str, instances: Sequence[int]) -> None:
    suite = SUITES[title]
    problems = [suite.make(*key) for key in product(suite.functions, suite.dims, instances)]

    def run(new: Factory) -> list[tuple[float, float]]:
        return [campaign(new, p, suite.batches) for p in problems]

    regrets, seconds = {}, {}
    for name in ("Repel", *suite.peers):
        pairs, seconds[name] = results(name, f"{title} {instances}", run)
        regrets[name], luckiest = np.transpose(pairs)
        if name == "Repel":
            regrets["Repel's best reading"] = luckiest
    regrets["Sobol"] = np.array([sobol_regret(p, suite.batches) for p in problems])
    shape = len(suite.functions), len(suite.dims), len(instances)
    ratios = {name: (r / regrets[suite.peers[0]]).reshape(shape) for name, r in regrets.items()}

    def row(name: str) -> list[str]:
        r = ratios[name]
        means = [f"{m:.2f}" for m in (*gmean(r, axis=(0, 2)), gmean(r, axis=None))]
        cpu = f"{seconds[name] / suite.batches / len(problems):.3f} s" if name in seconds else ""
        return [name, *means, f"{(r < 0.99).sum()}, {(r > 1.01).sum()}", cpu]

    print(f"\n### {title}\n\nRegret over {suite.peers[0]}'s, in the geometric mean.")
    by_dim = [f"D = {d}" for d in suite.dims]
    print_table(["", *by_dim, "All", "Wins, losses", "CPU a batch"], map(row, ratios))
    cells = zip(suite.functions, gmean(ratios["Repel"], axis=2), strict=True)
    print_table(["Repel on", *by_dim], ([f"f{f}", *(f"{r:.2g}" for r in rs)] for f, rs in cells))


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
    def noise(seed: int) -> Table:
        return table.described_by(lambda rows: np.random.default_rng(seed).normal(size=rows.shape))

    variants: dict[str, Callable[[int], Table]] = {
        "": lambda _: table.described_by(lambda _: None),
        " with descriptors": lambda _: table,
        " with noise for descriptors": noise,
    }

    def row(name: str, variant: str = "") -> list[str]:
        def run(new: Factory | None) -> list[list[float]]:
            return [table_campaign(new, variants[variant](seed), seed).tolist() for seed in seeds]

        what = f"{table.name}{variant} {seeds}"
        runs, seconds = (run(None), 0) if name == "Random" else results(name, what, run)
        y = np.array(runs)
        found = (y >= np.quantile(table.y, 0.95)).sum(axis=1)
        regrets = (table.y.max() - y.max(axis=1)) / (table.y.max() - np.median(table.y))
        error = found.std(ddof=1) / np.sqrt(len(found))
        cpu = f"{seconds / len(seeds) / TABLE_BATCHES:.2f} s" if seconds else ""
        return [name + variant, f"{found.mean():.1f} ± {error:.1f}", f"{regrets.mean():.3f}", cpu]

    methods = [("Repel",), ("GPSampler",), ("TPE",)]
    if any(map(has_descriptors, table.space)):  # which Optuna cannot use
        methods = [*product(["Repel"], variants), ("BayBE", " with descriptors")]
    print(f"\n### {table.name}\n\nMeans of {len(seeds)} seeds, with the standard error.")
    header = ["", "Runs among the best 5%", "Regret over that of the median", "CPU a batch"]
    print_table(header, (row(*method) for method in [*methods, ("Random",)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="*", choices=SUITES, default=list(SUITES))
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--tables", nargs="*", default=[], help="FILE[:COLUMN=DESCRIPTORS,...]")
    parser.add_argument("--seeds", type=int, default=20, help="for each table")
    args = parser.parse_args()

    torch.set_num_threads(1)
    threadpool_limits(1)
    print(f"{processor()}. Instances {args.instances}.")
    for title in args.suites:
        report_suite(title, args.instances)
    for text in args.tables:
        path, _, files = text.partition(":")
        descriptors = dict(pair.split("=") for pair in files.split(",") if pair)
        report_table(Table.read(Path(path), descriptors=descriptors), range(args.seeds))


if __name__ == "__main__":
    main()
