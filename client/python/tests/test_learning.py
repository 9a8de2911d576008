import pickle
import warnings

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import repel
from repel import RepelError

FUNCTIONS = {
    "waves": (2, lambda x: np.sin(7 * x[:, 0]) * np.cos(4 * x[:, 1])),
    "one idle": (3, lambda x: np.exp(x[:, 0] * x[:, 1] * 2)),
    "kinked": (2, lambda x: np.abs(x[:, 0] - 0.4) + x[:, 1]),
    "six": (6, lambda x: np.sin(3 * x[:, 0] * x[:, 1]) + 4 * (x[:, 2] - 0.5) ** 2 + x[:, 3]),
}


def prior_cost(lengths, noise_ratio):
    """Minus the logarithm of the prior that docs/method.md gives."""
    logs = np.log(lengths)
    z = [(np.log(noise_ratio) + 6) / 4, *(logs - np.log(0.2 * np.sqrt(len(logs)))) / 1.5]
    return (np.sum(np.square(z)) + np.sum((logs - logs.mean()) ** 2)) / 2


@pytest.mark.parametrize("noise", [0.003, 0.1])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_fit_is_as_likely_as_that_of_scikit_learn(client, name, noise):
    dim, f = FUNCTIONS[name]
    rng = np.random.default_rng(0)
    x = rng.random((50, dim))
    y = f(x) + rng.normal(0, noise, len(x))
    matern = Matern([0.5] * dim, (1e-2, 1e2), nu=2.5)
    kernel = ConstantKernel() * matern + WhiteKernel(1e-2, (1e-8, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an idle parameter's length reaches its bound
        theirs = GaussianProcessRegressor(kernel, alpha=0, n_restarts_optimizer=3, random_state=0)
        theirs.fit(x, y - y.mean())
    signal, *lengths, white = np.exp(theirs.kernel_.theta)
    mark = theirs.log_marginal_likelihood_value_ - prior_cost(lengths, white / signal)

    session = client.create_session([(0, 1)] * dim)
    session.add(x, y)
    fit = session.fit()

    def posterior(stretch):
        lengths = stretch * np.array(list(fit.lengthscales.values()))
        kernel = fit.signal_sd**2 * Matern(lengths, nu=2.5) + WhiteKernel(fit.noise_sd**2)
        ours = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(x, y - fit.mean)
        cost = prior_cost(lengths, (fit.noise_sd / fit.signal_sd) ** 2)
        return ours.log_marginal_likelihood_value_ - cost

    # Even after paying for its own prior it is no worse, and other lengths are.
    assert posterior(1) >= mark - 0.05
    assert posterior(1) > max(posterior(0.9), posterior(1.1)) + 0.1


def test_a_campaign(client):
    space = {"t": (20, 100), "base": repel.Categorical(["a", "b"]), "fixed": (1, 1)}
    session = client.create_session(space, goal="maximize", seed=1)
    assert session.info().settings["goal"] == "maximize"
    assert session.fit().best is None
    for _ in range(4):
        batch = session.draw(6)
        session.report(batch.ids, 90 - (batch.x[:, 0] - 70) ** 2 / 100 - 5 * batch.x[:, 1])
    fit = session.fit()
    assert batch[0].engine == "surrogate"
    assert fit.best.params == {"t": pytest.approx(70, abs=0.1), "base": "a", "fixed": 1}
    assert (fit.value_count, fit.lengthscales["fixed"]) == (24, 0)
    assert fit.leave_one_out_r2 > 0.9

    prediction = pickle.loads(pickle.dumps(session.predict([{"t": 60, "base": "a", "fixed": 1}])))
    mean, variance = prediction
    assert "error=" in repr(prediction)
    assert abs(mean[0] - 89) <= 2 * prediction.error[0] < 0.2
    assert variance is prediction.variance
    session.update(goal=None, kernel=repel.Kernel("se", 0.3))
    assert session.predict(batch).error is None


def test_nan_is_a_failure_in_report_and_not_yet_in_add(client):
    session = client.create_session([(0, 1)])
    session.report(session.draw(3).ids, [1, np.nan, 2])
    session.add([[0.1], [0.2], [0.3]], [np.nan, None, -np.inf])
    points = session.points()
    assert points.failed.tolist() == [False, True, False, False, False, True]
    np.testing.assert_equal(points.values, [1, np.nan, 2, np.nan, np.nan, np.nan])
    assert (points[1].failed, points[1].value) == (True, None)
    assert session.integrate().ids.tolist() == [1, 3]


def test_a_session_that_exists_must_have_the_goal(client):
    client.create_session([(0, 1)], id="s")
    with pytest.raises(RepelError, match="without the goal"):
        client.create_session([(0, 1)], id="s", goal="learn", exist_ok=True)


def test_a_goal_starts_with_a_latin_design_unless_told_otherwise(client):
    def engine(**settings):
        session = client.create_session([(0, 1)], goal="learn", **settings)
        return session.info().settings["selection"], session.draw(4)[0].engine

    assert engine() == ("latin", "annealing")
    assert engine(selection="sample") == ("sample", "thinning")
    assert engine(quality=[repel.Gaussian([0.5], 0.2)]) == ("sample", "thinning")


@pytest.mark.parametrize("selection", ["latin", "joint", "sample"])
def test_progress(client, selection):
    sessions = [client.create_session([(0, 1)] * 2, selection=selection, seed=1) for _ in range(2)]
    shares = []
    watched = sessions[0].draw(40, progress=shares.append)
    np.testing.assert_equal(watched.x, sessions[1].draw(40).x)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


def test_the_run_to_trust_is_not_the_luckiest(client):
    session = client.create_session({"x": (0, 1)}, goal="maximize")
    assert session.best() is None
    session.add([[0.3]] * 4 + [[0.7]] * 4, [55, 91, 50, 52, 84, 86, 85, 83])
    best = session.best()
    assert best.params == {"x": 0.7}
    assert best.mean == pytest.approx(84, abs=2)
    assert best.error == session.predict([best]).error[0]
    assert session.fit().best.value == 91
    assert session.best(box=({"x": 0}, {"x": 0.5})).params == {"x": 0.3}
    assert pickle.loads(pickle.dumps(best)) == best
    session.update(goal="learn")
    with pytest.raises(RepelError, match="minimize or to maximize"):
        session.best()


def test_noise_is_a_range_unless_it_is_given(client):
    session = client.create_session([(0, 1)] * 4, goal="maximize", seed=1)
    session.report(session.draw(30).ids, np.random.default_rng(1).uniform(50, 70, 30))
    fit = session.fit()
    assert fit.noise_unclear
    assert fit.noise_low < 5.8 < fit.noise_high

    assert session.update(noise_sd=5.8).settings["noise_sd"] == 5.8
    assert session.fit().noise_sd == pytest.approx(5.8)
    assert (session.predict(session.draw(3)).error >= 5.8).all()
    assert session.update(noise_sd=0).settings["noise_sd"] == 0
    assert "noise_sd" not in session.update(noise_sd=None).settings
    with pytest.raises(RepelError, match="noise_sd"):
        session.update(noise_sd=-1)


def test_replicates_are_on_request(client):
    session = client.create_session({"x": repel.Integer(0, 2)}, goal="minimize")
    with pytest.raises(RepelError, match="3 remain"):
        session.draw(6)
    assert session.update(replicates=True).settings["replicates"]
    assert sorted(session.draw(6).x.ravel()) == [0, 0, 1, 1, 2, 2]
    with pytest.raises(RepelError, match="replicates"):
        session.update(replicates="no")
