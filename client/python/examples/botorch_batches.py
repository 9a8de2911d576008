"""Batch Bayesian optimization: BoTorch fits the model, and Repel spreads each batch.

Start `repel serve`, install botorch, and run this file, with the server's address if it is
not the default. It maximizes the negated Hartmann-6 function, whose best value is 3.322.
"""

import sys

import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.test_functions import Hartmann
from gpytorch.mlls import ExactMarginalLogLikelihood

import repel

DIM, BATCH = 6, 8
objective = Hartmann(DIM, negate=True)


def fit(x: torch.Tensor, y: torch.Tensor) -> SingleTaskGP:
    model = SingleTaskGP(x, y.unsqueeze(-1))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def next_batch(
    session: repel.Session, model: SingleTaskGP, x: torch.Tensor, y: torch.Tensor
) -> repel.Points:
    # SingleTaskGP has an RBF kernel of variance 1 on standardized values. Its lengthscales
    # are fractions of a range already, because the inputs lie in the unit cube.
    session.update(
        kernel=repel.Kernel("se", model.covar_module.lengthscale),
        noise=model.likelihood.noise.item(),
        selection="max-variance",
    )

    # Candidates from everywhere, and from around the best points at several distances.
    anywhere = torch.rand(2048, DIM, dtype=x.dtype)
    centres = x[y.topk(4).indices].repeat(512, 1)
    radii = torch.logspace(-1.7, -0.5, len(centres), dtype=x.dtype).unsqueeze(-1)
    nearby = (centres + radii * torch.randn_like(centres)).clamp(0, 1)
    candidates = torch.cat([anywhere, nearby])
    with torch.no_grad():
        log_ei = LogExpectedImprovement(model, best_f=y.max())(candidates.unsqueeze(1))

    # Each point chosen lowers the variance around it, so the next goes elsewhere.
    return session.draw(BATCH, candidates=candidates, weights=log_ei.softmax(0))


def main() -> None:
    torch.manual_seed(0)
    with repel.Client(*sys.argv[1:2]) as client:
        session = client.create_session([(0, 1)] * DIM, selection="min-error", seed=0)
        x = torch.from_numpy(session.draw(2 * BATCH).x)
        y = objective(x)
        for _ in range(8):
            batch = torch.from_numpy(next_batch(session, fit(x, y), x, y).x)
            x, y = torch.cat([x, batch]), torch.cat([y, objective(batch)])
            print(f"{len(y)} evaluations, best {y.max():.3f}")
        client.delete_session(session.id)


if __name__ == "__main__":
    main()
