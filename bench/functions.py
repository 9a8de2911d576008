"""Test functions for surrogate models, from UQTestFuns. Each takes one array per parameter."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import uqtestfuns

Array = np.ndarray


class Function(NamedTuple):
    name: str
    formula: Callable[[Array], Array]
    bounds: list[tuple[float, float]]

    def on_cube(self, points: Array) -> Array:
        lower, upper = np.transpose(self.bounds)
        return self.formula((lower + points * (upper - lower)).T)


def collection() -> Iterator[Function]:
    """Yields the functions that have one output, and a fixed number of inputs from 2 to 10."""
    for name in uqtestfuns.list_functions(tag="metamodeling", tabulate=False):
        try:
            f = uqtestfuns.create(name)
        except ValueError:  # it takes any number of inputs
            continue
        if f.output_dimension != 1 or not 2 <= f.input_dimension <= 10:
            continue
        # A parameter is the quantile of its input, short of the far tails.
        bounds = [
            (0, 1) if m.distribution == "uniform" else (0.005, 0.995)
            for m in f.prob_input.marginals
        ]
        yield Function(name, on_quantiles(f), bounds)


def on_quantiles(f: uqtestfuns.UQTestFun) -> Callable[[np.ndarray], np.ndarray]:
    known: dict[bytes, np.ndarray] = {}  # the same probes come again and again

    def formula(shares: np.ndarray) -> np.ndarray:
        if (key := shares.tobytes()) not in known:
            pairs = zip(f.prob_input.marginals, shares, strict=True)
            known[key] = f(np.column_stack([m.icdf(share) for m, share in pairs]))
        return known[key]

    return formula
