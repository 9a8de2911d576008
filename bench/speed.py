"""Times whole designs beside OpenBLAS's Cholesky, the paper's Algorithm 1 in NumPy, and DPPy.

Repel and its peers take turns, at equal thread counts, and each figure is a median of the turns.
"""

import argparse
import json
import os
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import peers
from harness import build, print_table, processor

MIB = 2**20
Row = tuple[str, str, str, str]


@dataclass(frozen=True)
class Case:
    """A design to draw, and what to report of it."""

    dim: int
    n: int
    lengthscale: str = ""
    kernel: str = "se"
    noise: float = 0
    selection: str = "sample"
    engine: str = "auto"
    goal: str = ""
    objectives: int = 0  # in place of a goal
    shape: str = ""  # of the space, if it is not a cube
    values: int = 0  # the results that the goal starts from
    rounds: int = 0  # of a report and a draw, whose mean is timed in place of the first draw
    repeats: int = 1  # in one turn, so that quick designs are timed warm
    turns: int = 1  # a multiple of --turns, since a quick turn feels every hiccup of the machine
    cholesky: bool = False
    cholesky_size: int | None = None  # n by default
    numpy: bool = False
    dppy: bool = False
    per_point: bool = False
    two_threads: bool = False
    statistics: bool = False
    peak_memory: bool = False

    def flags(self) -> list[str]:
        names = ("dim", "n", "lengthscale", "kernel", "noise", "selection", "engine")
        names += ("goal", "objectives", "shape", "values", "rounds", "repeats")
        return [f"-{name}={value}" for name in names if (value := getattr(self, name))]

    def lengthscales(self) -> np.ndarray:
        return np.ones(self.dim) * [float(item) for item in self.lengthscale.split(",")]

    def __str__(self) -> str:
        names = [self.kernel, self.selection, self.engine]
        parts = [f"`{name}`" for name in names if name not in ("default", "sample", "auto")]
        parts += [self.shape] if self.shape else []
        parts.append(f"D = {self.dim}, N = {self.n:,}")
        parts += [f"lengthscale {self.lengthscale}"] if self.lengthscale else []
        parts += [f"noise {self.noise:g}"] if self.noise else []
        parts += [f"`{self.goal}` from {self.values:,} values"] if self.goal else []
        parts += (
            [f"{self.objectives} objectives from {self.values:,} runs"] if self.objectives else []
        )
        parts += [f"mean of {self.rounds} reports and draws"] if self.rounds else []
        return ", ".join(parts)


CASES = {
    "medium": Case(10, 1000, "0.6", repeats=9, cholesky=True, dppy=True, statistics=True),
    "large": Case(20, 10_000, "0.8", cholesky=True, two_threads=True, peak_memory=True),
    "matern": Case(6, 500, "1", "matern52", noise=1e-6, repeats=9, turns=9, cholesky=True),
    "inverse-cdf": Case(6, 500, "0.5", engine="inverse-cdf", numpy=True),
    "noiseless": Case(2, 500, "1", "matern52", per_point=True),
    "min-error": Case(8, 256, kernel="default", selection="min-error", per_point=True),
    "figure1": Case(2, 100, "0.1,0.5", repeats=3, per_point=True, numpy=True),
    "saturated-2d": Case(2, 300, "0.5,0.6", per_point=True),
    "saturated-1d": Case(1, 50, "1", repeats=3, per_point=True),
    "saturated-4d": Case(4, 200, "5", per_point=True),
}
for goal in ("minimize", "learn"):
    batch = partial(Case, 10, 8, kernel="default", goal=goal, cholesky=True, cholesky_size=1000)
    CASES[f"{goal}-200"] = batch(values=200, repeats=9)
    CASES[f"{goal}-2000"] = batch(values=2000)
for objectives in (3, 8):
    CASES[f"objectives-{objectives}"] = batch(goal="", objectives=objectives, values=200, repeats=3)
for values in (200, 2000, 10_000):
    single = partial(Case, 10, 1, kernel="default", cholesky=True, cholesky_size=1000)
    CASES[f"report-{values}"] = single(goal="minimize", values=values, rounds=300)
for shape in ("mixture", "order chain", "ranked mixture"):
    for selection in ("sample", "latin"):
        thin = partial(Case, 20, 64, kernel="default", cholesky_size=1000, cholesky=True)
        name = f"{shape} {selection}".replace(" ", "-")
        CASES[name] = thin(shape=shape, selection=selection, repeats=3)


class Timings:
    """Runs one case, and keeps what each contestant took in each turn."""

    def __init__(self, binary: str, case: Case, turns: int, cap: float) -> None:
        self._binary, self._case, self._cap = binary, case, cap
        self.statistics = self.peak_rss = 0
        self.numpy_drew = case.n

        contestants: dict[str, Callable[[int], float]] = {"repel": partial(self._repel, 1)}
        if case.cholesky:
            self._factor = peers.Cholesky(case.cholesky_size or case.n)
            contestants["cholesky"] = partial(self._cholesky, 1)
        if case.two_threads:
            contestants["repel2"] = partial(self._repel, 2)
            contestants["cholesky2"] = partial(self._cholesky, 2)
        if case.numpy:
            contestants["numpy"] = self._numpy
        if case.dppy:
            contestants["dppy"] = partial(peers.time_dppy, case.lengthscales(), case.n)

        times: dict[str, list[float]] = {name: [] for name in contestants}
        for turn in range(turns * case.turns):
            for name, contestant in contestants.items():
                if name not in ("numpy", "dppy") or sum(times[name]) < cap:
                    times[name].append(contestant(turn))
        self.seconds = {name: median(seconds) for name, seconds in times.items()}

    def _repel(self, threads: int, turn: int) -> float:
        seed = 1 + turn * self._case.repeats
        command = [self._binary, *self._case.flags(), f"-threads={threads}", f"-seed={seed}"]
        result = json.loads(subprocess.check_output(command))
        self.statistics = max(self.statistics, result["bytes"])
        self.peak_rss = max(self.peak_rss, result.get("peak_rss", 0))
        return median(result["seconds"])

    def _cholesky(self, threads: int, _: int) -> float:
        with threadpool_limits(threads):
            return self._factor.seconds(9 if self._case.cholesky_size else self._case.repeats)

    def _numpy(self, turn: int) -> float:
        case = self._case
        seconds, drawn = peers.time_algorithm1(case.lengthscales(), case.n, turn, self._cap)
        self.numpy_drew = min(self.numpy_drew, drawn)
        return seconds


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def figure(value: float, unit: str) -> str:
    return f"{value:.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def rows(case: Case, timings: Timings) -> Iterator[Row]:
    t = timings.seconds
    head = str(case), duration(t["repel"])
    if case.cholesky:
        peer = f"Cholesky {duration(t['cholesky'])}"
        yield *head, peer, figure(t["repel"] / t["cholesky"], "times")
    if case.numpy:
        peer = f"NumPy {duration(t['numpy'])}"
        if timings.numpy_drew < case.n:
            peer += f", extrapolated from {timings.numpy_drew} points"
        yield *head, peer, figure(t["numpy"] / t["repel"], "times faster")
    if case.dppy:
        peer = f"DPPy {duration(t['dppy'])}"
        yield *head, peer, figure(t["dppy"] / t["repel"], "times faster")
    if case.per_point:
        yield *head, "", figure(1000 * t["repel"] / case.n, "ms a point")
    if case.two_threads:
        two = "The same, two threads", duration(t["repel2"])
        peer, ratio = f"Cholesky {duration(t['cholesky2'])}", t["repel2"] / t["cholesky2"]
        yield *two, peer, figure(ratio, "times")
        peer, ratio = f"one thread {duration(t['repel'])}", t["repel"] / t["repel2"]
        yield *two, peer, figure(ratio, "times faster")
    if case.statistics:
        held = timings.statistics / MIB
        yield "The same, statistics", f"{held:.1f} MiB", "", ""
    if case.peak_memory and timings.peak_rss:
        peak, packed = timings.peak_rss / MIB, 4 * case.n * (case.n + 1) / MIB
        sizes = f"{peak:.0f} MiB", f"packed factor {packed:.0f} MiB"
        yield "The same, peak memory", *sizes, figure(peak / packed, "times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES, help="cases to run")
    parser.add_argument("--turns", type=int, default=3, help="turns for each contestant")
    parser.add_argument("--cap", type=float, default=90, help="seconds for NumPy or DPPy in a case")
    args = parser.parse_args()

    binary = str(build("bench/design"))
    peers.check_algorithm1()
    threadpool_limits(1)
    print(f"{processor()}. One thread unless stated. Medians of {args.turns} or more turns.")
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            owner = os.path.basename(os.path.dirname(pool["filepath"]))
            library = f"{pool['internal_api']} {pool['version']}"
            print(f"{owner}: {library}, kernel {pool.get('architecture')}.")
    if forced := os.environ.get("OPENBLAS_CORETYPE"):
        print(f"OPENBLAS_CORETYPE={forced} may slow the peers: unset it for fair figures.")
    print(
        f"NumPy and DPPy get no more turns after {args.cap:g} s. NumPy also stops there, and its "
        "remaining points are\nextrapolated as the square of the number held. "
        f"DPPy chooses among {peers.POOL:,} uniform points."
    )
    cases = (CASES[name] for name in args.only)
    print_table(
        ["Work", "Repel", "Beside", "Result"],
        (row for case in cases for row in rows(case, Timings(binary, case, args.turns, args.cap))),
    )


if __name__ == "__main__":
    main()
