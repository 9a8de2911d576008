import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from repel import Kernel, RepelError

BOUNDS = np.array([(-5.0, 10.0), (0.0, 15.0), (1.0, 2.0)])
LENGTHS = np.array([4.0, 6.0, 0.7])  # in the parameters' own units, as scikit-learn has them


@pytest.mark.parametrize(
    ("family", "reference"),
    [
        ("se", RBF(LENGTHS)),
        ("matern12", Matern(LENGTHS, nu=0.5)),
        ("matern32", Matern(LENGTHS, nu=1.5)),
        ("matern52", Matern(LENGTHS, nu=2.5)),
    ],
)
def test_predict_agrees_with_scikit_learn(client, family, reference):
    rng = np.random.default_rng(0)
    x, probes = rng.uniform(*BOUNDS.T, (40, 3)), rng.uniform(*BOUNDS.T, (200, 3))
    y = np.sin(x[:, 0]) + x[:, 1] * x[:, 2] / 10
    # WhiteKernel, unlike alpha, counts the noise in the predicted variance, as Repel does.
    kernel = ConstantKernel(2.5) * reference + WhiteKernel(1e-3)
    model = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(x, y)
    expected_mean, expected_std = model.predict(probes, return_std=True)

    kernel = Kernel(family, LENGTHS / np.ptp(BOUNDS, axis=1), variance=2.5)
    session = client.create_session(BOUNDS, kernel=kernel, noise=1e-3)
    session.add(x, y)
    mean, variance = session.predict(probes)

    np.testing.assert_allclose(mean, expected_mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(variance, expected_std**2, rtol=0, atol=1e-9)


def test_integrate(client):
    session = client.create_session([(0, np.pi), (0, 2)], kernel=Kernel("se", 0.4), seed=1)
    points = session.draw(50)
    before = session.integrate()
    values = np.sin(points.x[:, 0]) * points.x[:, 1]
    session.report(points.ids, values)
    after = session.integrate()

    assert before.estimate is None
    assert before.ids.tolist() == points.ids.tolist()
    assert after.estimate == pytest.approx(4, abs=1e-3)
    assert after.estimate == pytest.approx(before.weights @ values)
    assert 0 <= after.variance < 1e-4
    assert session.integrate(omit_weights=True).weights.size == 0
    with pytest.raises(RepelError, match="UNSUPPORTED"):
        session.integrate("unbiased")
