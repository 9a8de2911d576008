"""Compares sessions that have several outcomes with Optuna's samplers, BoTorch and random search.

Every method starts from the same points, runs on one thread, and keeps its defaults. It is judged
by all the runs that it made. A problem's name has its numbers of parameters, objectives and limits.
The peers' results are kept in .cache/bench/kept: delete that to compute them again.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import torch
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import repel
from harness import children_cpu, kept, print_table, processor, serve, server_binary
from optimize import BATCH, TABLE_BATCH, TABLE_BATCHES, TABLE_START
from optimizers import Optimizer, Optuna, RepelOutcomes
from problems import START, Table
from qnehvi import QLogNEHVI
from tradeoffs import Problem, Yardstick, for_tuning, published

BATCHES = 6
METHODS = ["Repel", "GPSampler", "TPE", "Random", "qLogNEHVI"]
FOR_BOTORCH = ("ZDT3", "DTLZ7")  # a campaign takes it minutes, and with limits far longer


class Stopwatch:
    """Counts this process's CPU time within the blocks that it is given."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        began = time.process_time()
        yield
        self.seconds += time.process_time() - began


Factory = Callable[[list[repel.Domain], int, int, int], Optimizer]


@dataclass
class Task:
    """A campaign, which returns the results of all its runs. With no method they are random."""

    name: str
    yardstick: Yardstick
    batches: int
    run: Callable[[Factory | None, int, Stopwatch], np.ndarray]
    bounds: np.ndarray | None = None


def on_problem(p: Problem) -> Task:
    def run(new: Factory | None, seed: int, watch: Stopwatch) -> np.ndarray:
        x = p.sobol(START, seed)
        results = [p.evaluate(x)]
        if new is None:
            x = np.random.default_rng(seed).uniform(*p.bounds, (BATCHES * BATCH, x.shape[1]))
            return np.vstack([*results, p.evaluate(x)])
        optimizer = new(p.space, seed, p.objectives, p.limits)
        for _ in range(BATCHES):
            with watch.running():
                optimizer.tell(x, results[-1])
                x = optimizer.ask(BATCH)
            results.append(p.evaluate(x))
        return np.vstack(results)

    return Task(p.name, p.yardstick, BATCHES, run, p.bounds)


def on_table(argument: str) -> Task:
    """Takes FILE:max,min, with a direction for each of the file's last columns."""
    path, _, directions = argument.rpartition(":")
    signs = np.array([{"min": 1, "max": -1}[word] for word in directions.split(",")])
    table = Table.read(Path(path), len(signs))
    y = table.y * signs

    def run(new: Factory | None, seed: int, watch: Stopwatch) -> np.ndarray:
        order = np.random.default_rng(seed).permutation(len(y)).tolist()
        if new is None:
            return y[order[: TABLE_START + TABLE_BATCHES * TABLE_BATCH]]
        optimizer, taken = new(table.space, seed, len(signs), 0), order[:TABLE_START]
        fresh = taken[:]
        for _ in range(TABLE_BATCHES):
            with watch.running():
                optimizer.tell(table.x[fresh], y[fresh])
                batch = optimizer.ask(TABLE_BATCH, table.x)
            for x in batch:
                taken.append(table.nearest(x, taken))
            fresh = taken[-TABLE_BATCH:]
        return y[taken]

    return Task(table.name, Yardstick(y), TABLE_BATCHES, run)


def measure(method: str, task: Task, seeds: Sequence[int]) -> tuple[np.ndarray, float]:
    """Returns the regret for each seed, and the CPU seconds of a batch, the server's included."""

    def once(new: Factory | None, seed: int) -> tuple[list[list[float]], float]:
        watch = Stopwatch()
        return task.run(new, seed, watch).tolist(), watch.seconds

    def peer(seed: int) -> tuple[list[list[float]], float]:
        print(f"{method}: {task.name}, seed {seed}", file=sys.stderr)
        if method == "qLogNEHVI":
            return once(lambda *_: QLogNEHVI(task.bounds, task.yardstick.reference, seed), seed)
        return once(partial(Optuna, method), seed)

    server = 0.0
    if method == "Repel":
        binary, began = server_binary(), children_cpu()
        with serve(binary) as client:
            runs = [once(partial(RepelOutcomes, client), seed) for seed in seeds]
        server = children_cpu() - began
    elif method == "Random":
        runs = [once(None, seed) for seed in seeds]
    else:
        key = f"{method} {optuna.__version__} {task.name}"
        runs = [kept(f"{key} {seed}", partial(peer, seed)) for seed in seeds]
    regrets = np.array([task.yardstick.regret(np.array(y)) for y, _ in runs])
    return regrets, (server + sum(seconds for _, seconds in runs)) / len(seeds) / task.batches


def report_group(title: str, tasks: list[Task], methods: list[str], seeds: range) -> None:
    found = {
        (method, task.name): measure(method, task, seeds)
        for method in methods
        for task in tasks
        if method != "qLogNEHVI" or task.name.startswith(FOR_BOTORCH)
    }

    def row(task: Task) -> list[str]:
        keys = ((method, task.name) for method in methods)
        return [task.name, *(f"{gmean(found[k][0]):.2g}" if k in found else "" for k in keys)]

    def against(peer: str) -> Iterator[list[str]]:
        pairs = [(found["Repel", name], theirs) for (m, name), theirs in found.items() if m == peer]
        if pairs:
            ratios = np.concatenate([ours[0] / theirs[0] for ours, theirs in pairs])
            seconds = np.mean([(ours[1], theirs[1]) for ours, theirs in pairs], axis=0)
            score = f"{(ratios < 0.99).sum()}, {(ratios > 1.01).sum()}"
            yield [peer, f"{gmean(ratios):.2f}", score, *(f"{s:.3f} s" for s in seconds)]

    print(f"\n### {title}\n\nRegret, in the geometric mean of {len(seeds)} seeds.")
    print_table(["", *methods], map(row, tasks))
    if "Repel" in methods:
        header = ["Beside", "Repel's regret over its", "Wins, losses", "Repel's CPU a batch", "Its"]
        print_table(header, (r for peer in methods if peer != "Repel" for r in against(peer)))


def report_tables(tasks: list[Task], methods: list[str], seeds: range) -> None:
    def cell(method: str, task: Task) -> str:
        regrets, _ = measure(method, task, seeds)
        return f"{regrets.mean():.3f} ± {regrets.std(ddof=1) / np.sqrt(len(regrets)):.3f}"

    methods = [method for method in methods if method != "qLogNEHVI"]
    print(f"\n### Tables\n\nMean regret of {len(seeds)} seeds, with the standard error.")
    print_table(["", *methods], ([t.name, *(cell(m, t) for m in methods)] for t in tasks))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--tuning", action="store_true", help="other problems, and other seeds")
    parser.add_argument("--seeds", type=int, default=3, help="for each problem")
    parser.add_argument("--tables", nargs="*", default=[], metavar="FILE:max,min")
    parser.add_argument("--table-seeds", type=int, default=10)
    args = parser.parse_args()

    torch.set_num_threads(1)
    threadpool_limits(1)
    print(f"{processor()}.")
    first, groups = (100, for_tuning()) if args.tuning else (0, published())
    for title, problems in groups.items() if args.seeds else ():
        tasks = list(map(on_problem, problems))
        report_group(title, tasks, args.methods, range(first, first + args.seeds))
    if args.tables:
        tasks = list(map(on_table, args.tables))
        report_tables(tasks, args.methods, range(first, first + args.table_seeds))


if __name__ == "__main__":
    main()
