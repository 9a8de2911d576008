"""BayBE behind the interface of optimizers.py, for tables that hold every combination."""

import numpy as np
import pandas
from baybe import Campaign
from baybe.parameters import (
    CategoricalParameter,
    CustomDiscreteParameter,
    NumericalDiscreteParameter,
)
from baybe.parameters.base import DiscreteParameter
from baybe.searchspace import SearchSpace
from baybe.settings import Settings
from baybe.targets import NumericalTarget

import repel


class BayBE:
    """Keeps its defaults, and so does not propose a row that has been run."""

    def __init__(self, space: list[repel.Domain], seed: int) -> None:
        Settings(random_seed=seed).activate()
        self.parameters = [parameter(f"x{d}", domain) for d, domain in enumerate(space)]
        self.campaign = Campaign(
            SearchSpace.from_product(self.parameters),
            NumericalTarget("y", minimize=True).to_objective(),
            allow_recommending_already_measured=False,
        )

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        columns = {
            p.name: column if p.is_numerical else [str(int(v)) for v in column]
            for p, column in zip(self.parameters, x.T, strict=True)
        }
        self.campaign.add_measurements(pandas.DataFrame(columns | {"y": y}))

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        batch = self.campaign.recommend(n)
        return batch[[p.name for p in self.parameters]].to_numpy(dtype=float)

    def recommend(self) -> None:
        return None


def parameter(name: str, domain: repel.Domain) -> DiscreteParameter:
    if not isinstance(domain, repel.Categorical):
        return NumericalDiscreteParameter(name, range(domain.lower, domain.upper + 1))
    indices = [str(i) for i in range(len(domain.names))]
    if domain.descriptors is None:
        return CategoricalParameter(name, indices)
    return CustomDiscreteParameter(
        name, pandas.DataFrame(domain.descriptors, indices).rename(columns=str)
    )
