"""Runs awkward campaigns beside random search and Optuna's TPE, and prints the worst.

Repel is judged by the run that it names. The others are judged by their best reading within the
ranges, with any slip put right. --show prints the points of one campaign.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import optuna

import repel
from awkward import SPACES, TROUBLES, Campaign
from harness import kept, print_table, processor, serve, server_binary
from optimizers import distribution

RANDOM_REPEATS = 101
WORST = 10

Report = Callable[[np.ndarray], object]
Ask = Callable[[int], tuple[np.ndarray, Report]]  # returns a batch, and a way to report on it


@dataclass
class History:
    x: np.ndarray
    y: np.ndarray
    piles: int = 0  # early batches in which two points cannot be told apart


def piled(c: Campaign, batch: np.ndarray, results: np.ndarray) -> bool:
    """Tells whether two points are within a thousandth of the ranges, and no result is as near."""

    def distance(a: np.ndarray, b: np.ndarray) -> float:
        return float((np.abs(a - b) / c.space.uppers).max(axis=-1).min())

    return any(
        distance(a, b) < min(1e-3, distance(a, results), distance(b, results))
        for a, b in combinations(batch, 2)
    )


def run(c: Campaign, ask: Ask) -> History:
    rng, history = np.random.default_rng([c.seed, 1]), History(c.old, c.old_results()[0])
    running: list[tuple[np.ndarray, Report]] = []

    def finish(index: int) -> None:
        x, report = running.pop(index)
        y = c.observe(x, rng)
        report(y)
        history.x, history.y = np.vstack([history.x, x]), np.append(history.y, y)

    for _ in range(c.runs // c.batch):
        running.append(ask(c.batch))
        history.piles += len(history.y) < 50 and piled(c, running[-1][0], history.x)
        if len(running) > 2 * ("late" in c.troubles):
            finish(rng.integers(len(running)))
    while running:
        finish(0)
    return history


def best_reading(c: Campaign, history: History) -> float:
    inside = (history.x <= c.space.uppers).all(axis=1)
    return float(c.truth(history.x[inside])[history.y[inside].argmin()])


def by_repel(client: repel.Client, c: Campaign) -> tuple[float, History]:
    space = {f"x{d}": domain for d, domain in enumerate(c.space.domains)}
    session = client.create_session(
        space, constraints=c.space.constraints(), goal="minimize", seed=c.seed
    )
    session.add(c.old, c.old_results()[1])

    def ask(n: int) -> tuple[np.ndarray, Report]:
        batch = session.draw(n)
        return batch.x, lambda y: session.report(batch.ids, y)

    history, best = run(c, ask), session.best()
    return np.inf if best is None else float(c.truth(best.x[None])[0]), history


def by_tpe(c: Campaign) -> float:
    sampler = optuna.samplers.TPESampler(seed=c.seed, multivariate=True, constant_liar=True)
    study = optuna.create_study(sampler=sampler)
    space = {f"x{d}": distribution(domain) for d, domain in enumerate(c.space.domains)}
    for x, y in zip(c.old, c.old_results()[1], strict=True):
        if (x <= c.space.uppers).all():  # Optuna takes no others
            params = {k: d.to_external_repr(v) for (k, d), v in zip(space.items(), x, strict=True)}
            study.add_trial(optuna.create_trial(params=params, distributions=space, value=y))

    def ask(n: int) -> tuple[np.ndarray, Report]:
        trials = [study.ask(space) for _ in range(n)]
        x = np.array([[t.params[name] for name in space] for t in trials], dtype=float)
        # TPE learns from an infinite value, and would not from a failed trial.
        return c.space.mend(x), lambda y: [
            study.tell(*pair) for pair in zip(trials, y, strict=True)
        ]

    return best_reading(c, run(c, ask))


def by_chance(c: Campaign) -> float:
    """Returns the median of many random searches."""
    rng, old = np.random.default_rng([c.seed, 2]), c.old_results()[0]

    def search() -> float:
        x = c.space.uniform(c.runs, rng)
        return best_reading(c, History(np.vstack([c.old, x]), np.append(old, c.observe(x, rng))))

    return float(np.median([search() for _ in range(RANDOM_REPEATS)]))


def report(client: repel.Client, campaigns: Sequence[Campaign], name: str) -> None:
    ours, histories = zip(*(by_repel(client, c) for c in campaigns), strict=True)
    theirs = kept(f"TPE {optuna.__version__} {name}", lambda: [by_tpe(c) for c in campaigns])
    values = np.array([ours, theirs, [by_chance(c) for c in campaigns]])
    lowest = np.minimum(values.min(axis=0), [c.truth(c.sample).min() for c in campaigns])
    regrets = values - lowest
    repel_, tpe, chance = regrets

    def row(title: str, among: Sequence[bool]) -> list[object]:
        at = np.array(among)
        worse = [f"{np.mean(r[at] > chance[at]):.1%}" for r in (repel_, tpe)]
        return [title, at.sum(), *worse, *(f"{r[at].mean():.2f}" for r in regrets)]

    rows = [row("all", [True] * len(campaigns))]
    rows += [row(t, [t in c.troubles for c in campaigns]) for t in TROUBLES]
    rows += [row(s, [s == c.space.kind for c in campaigns]) for s in SPACES]
    header = ["Campaigns", "Count", "Repel worse than random", "TPE worse than random"]
    print_table([*header, "Repel's mean regret", "TPE's", "Random's"], rows)
    print(f"\nEarly batches with a pile: {sum(h.piles for h in histories)}.")
    worst = np.argsort(chance - repel_)[:WORST]
    print_table(
        ["Number", "Campaign", "Repel's regret", "TPE's", "Random's"],
        ([i, campaigns[i], *(f"{r:.2f}" for r in regrets[:, i])] for i in worst),
    )


def show(client: repel.Client, c: Campaign) -> None:
    named, history = by_repel(client, c)
    history.y[: len(c.old)] = c.old_results()[1]
    print(f"{c}. The run named is worth {named:.4g}, and the best {c.truth(c.sample).min():.4g}.")
    rows = zip(history.x.round(4), history.y, c.truth(history.x), strict=True)
    print_table(["Point", "Result", "Truth"], ([x, f"{y:.5g}", f"{t:.5g}"] for x, y, t in rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=10)
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--show", type=int, metavar="NUMBER")
    args = parser.parse_args()

    with serve(server_binary()) as client:
        if args.show is not None:
            show(client, Campaign(args.seed, args.show))
            return
        print(f"{processor()}. Seed {args.seed}. Regrets are out of about 100.")
        campaigns = [Campaign(args.seed, number) for number in range(args.count)]
        report(client, campaigns, f"campaigns {args.seed} {args.count}")


if __name__ == "__main__":
    main()
