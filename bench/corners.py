"""Times a seeded sample of unusual requests, and prints the slowest.

bench/corners makes the requests. Each runs in a process of its own, on one thread, and takes turns
with a Cholesky factorisation of size 1,000, whose median time is the unit.
"""

import argparse
import json
import math
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from threadpoolctl import threadpool_limits

import peers
from harness import build, print_table, processor


@dataclass(frozen=True)
class Timing:
    """What bench/corners prints. Times are in seconds."""

    number: int
    request: str
    first: float
    per_point: float
    refused: float = 0
    error: str = ""

    @property
    def cost(self) -> float:
        return math.inf if self.error else self.per_point

    @property
    def kind(self) -> str:
        if "`minimize`" in self.request or "`learn`" in self.request:
            return "with a goal"
        return self.request.split(",")[0]


def summary(name: str, timings: Sequence[Timing], unit: float) -> list[object]:
    costs = sorted(t.cost / unit for t in timings)
    quantiles = [costs[math.ceil(share * len(costs)) - 1] for share in (0.5, 0.95)]
    above = [sum(cost > limit for cost in costs) for limit in (5, 100)]
    refused = sum(t.refused > 0 for t in timings)
    first = median(t.first for t in timings) / unit
    return [name, len(costs), *(f"{q:.2g}" for q in quantiles), *above, refused, f"{first:.2g}"]


def detail(t: Timing, unit: float) -> list[object]:
    note = f"refused after {t.refused / unit:.0f}" if t.refused else ""
    cost = f"at least {t.per_point / unit:.0f}" if t.error else f"{t.cost / unit:.0f}"
    return [t.number, t.request, cost, f"{t.first / unit:.0f}", f"{note} {t.error}".strip()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2, help="of the sample")
    parser.add_argument("--requests", type=int, default=400, help="in the sample")
    parser.add_argument("--slowest", type=int, default=30, help="requests to print")
    parser.add_argument("--limit", type=int, default=30, help="seconds for a request")
    args = parser.parse_args()

    command = [str(build("bench/corners")), f"-seed={args.seed}", f"-limit={args.limit}s"]
    threadpool_limits(1)
    cholesky, units, timings = peers.Cholesky(1000), [], []
    for number in range(args.requests):
        output = subprocess.check_output([*command, f"-request={number}"])
        timings.append(Timing(number, **json.loads(output)))
        units.append(cholesky.seconds(1))
    unit = median(units)

    print(f"{processor()}. In Cholesky factorisations of {1000 * unit:.1f} ms.")
    groups = {"all": timings}
    for t in sorted(timings, key=lambda t: t.kind):
        groups.setdefault(t.kind, []).append(t)
    print_table(
        ["Requests", "Count", "Median", "p95", "Above 5", "Above 100", "Refused", "First point"],
        (summary(name, group, unit) for name, group in groups.items()),
    )
    timings.sort(key=lambda t: t.cost, reverse=True)
    shown = timings[: args.slowest] + [t for t in timings[args.slowest :] if t.refused]
    print_table(
        ["Number", "Request", "A point", "First point", "Note"], (detail(t, unit) for t in shown)
    )


if __name__ == "__main__":
    main()
