"""BoTorch's qLogNEHVI behind the interface of optimizers.py, for problems without limits."""

import warnings

import numpy as np
import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.utils.transforms import normalize, unnormalize
from gpytorch.mlls import SumMarginalLogLikelihood


class QLogNEHVI:
    """It needs a reference point, and gets the one that it is judged by. No other method does."""

    def __init__(self, bounds: np.ndarray, reference: np.ndarray, seed: int) -> None:
        torch.manual_seed(seed)
        self.bounds, self.reference = torch.tensor(bounds), -reference
        self.x: list[torch.Tensor] = []
        self.y: list[torch.Tensor] = []

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        self.x.append(normalize(torch.tensor(x), self.bounds))
        self.y.append(-torch.tensor(y))  # BoTorch maximizes

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        x, y = torch.vstack(self.x), torch.vstack(self.y)
        with warnings.catch_warnings(action="ignore"):
            model = ModelListGP(*(SingleTaskGP(x, column) for column in y.split(1, dim=1)))
            fit_gpytorch_mll(SumMarginalLogLikelihood(model.likelihood, model))
            score = qLogNoisyExpectedHypervolumeImprovement(
                model, self.reference.tolist(), x, prune_baseline=True
            )
            cube, options = normalize(self.bounds, self.bounds), {"maxiter": 200}
            batch, _ = optimize_acqf(score, cube, n, 10, 512, options, sequential=True)
        return unnormalize(batch, self.bounds).numpy()

    def recommend(self) -> None:
        return None
