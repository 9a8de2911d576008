"""The BoTorch example beside BoTorch's own batch qLogEI, on Hartmann-6 in batches of 8.

Both start from the same 16 Sobol points and fit the same model. One thread.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from threadpoolctl import threadpool_limits

import repel
from harness import ROOT, children_cpu, print_table, processor, serve, server_binary

sys.path.insert(0, str(ROOT / "client/python/examples"))
from botorch_batches import BATCH, DIM, fit, next_batch, objective

Chooser = Callable[[SingleTaskGP, torch.Tensor, torch.Tensor], torch.Tensor]


def qlogei(_: torch.Tensor, __: int) -> Chooser:
    def choose(model: SingleTaskGP, _: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        acquisition = qLogExpectedImprovement(model, best_f=y.max())
        options = {"maxiter": 200}
        batch, _ = optimize_acqf(
            acquisition, objective.bounds, BATCH, num_restarts=10, raw_samples=512, options=options
        )
        return batch

    return choose


def example(client: repel.Client, start: torch.Tensor, seed: int) -> Chooser:
    session = client.create_session([(0, 1)] * DIM, seed=seed)
    session.add(start)
    return lambda model, x, y: torch.from_numpy(next_batch(session, model, x, y).x)


def run(
    method: Callable[[torch.Tensor, int], Chooser], seeds: int, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the best value by seed and round, and the mean seconds of a round: to fit (CPU),
    and to choose (wall, CPU)."""
    best, seconds = np.empty((seeds, rounds)), np.zeros(3)
    for seed in range(seeds):
        torch.manual_seed(seed)
        x = torch.quasirandom.SobolEngine(DIM, True, seed).draw(2 * BATCH, dtype=torch.float64)
        y = objective(x)
        choose = method(x, seed)
        for i in range(rounds):
            start = time.process_time()
            model = fit(x, y)
            wall, fitted = time.perf_counter(), time.process_time()
            batch = choose(model, x, y)
            seconds += fitted - start, time.perf_counter() - wall, time.process_time() - fitted
            x, y = torch.cat([x, batch]), torch.cat([y, objective(batch)])
            best[seed, i] = y.max()
        print(f"seed {seed}: {best[seed, -1]:.3f}", file=sys.stderr)
    return best, seconds / best.size


def row(method: str, seeds: int, rounds: int) -> list[str]:
    if method == "qlogei":
        best, seconds = run(qlogei, seeds, rounds)
    else:
        binary = server_binary()
        before = children_cpu()
        with serve(binary) as client:
            best, seconds = run(partial(example, client), seeds, rounds)
        seconds[2] += (children_cpu() - before) / best.size
    values = [
        f"{np.median(b):.2f} ({b.min():.2f} to {b.max():.2f})"
        for b in (best[:, rounds // 2 - 1], best[:, -1])
    ]
    return [method, *values, *(f"{s:.3f} s" for s in seconds)]


def main() -> None:
    methods = ["repel", "qlogei"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=methods, default=methods)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=6)
    args = parser.parse_args()

    torch.set_num_threads(1)
    threadpool_limits(1)
    print(f"{processor()}. Best value: median (range) of {args.seeds} seeds; the optimum is 3.32.")
    counts = [BATCH * (2 + rounds) for rounds in (args.rounds // 2, args.rounds)]
    print_table(
        ["Method", *(f"Best of {n}" for n in counts), "Fit, CPU", "Choose, wall", "Choose, CPU"],
        (row(method, args.seeds, args.rounds) for method in args.only),
    )


if __name__ == "__main__":
    main()
