"""Sessions and studies that have several outcomes."""

import math
import pickle

import numpy as np
import optuna
import pandas as pd
import pytest

import repel
from repel import RepelError, Target
from repel.optuna import RepelSampler

SPACE = {"x": (0, 1), "y": (0, 1)}
TRADE = {"goal": {"yield": "maximize", "cost": "minimize"}, "require": {"purity": (98, None)}}


def measure(x, y):
    return {"yield": x + y, "cost": 2 * x**2 + y, "purity": 100 - 4 * y}


def run(session, batches):
    for _ in range(batches):
        batch = session.draw(8)
        session.report(batch.ids, measure(*batch.x.T))


def test_a_trade_off(client):
    session = client.create_session(SPACE, seed=1, **TRADE)
    assert not session.best()
    run(session, 3)
    front = session.best()
    assert isinstance(front, repel.Front)
    assert len(front) > 10
    assert (front.results["purity"] >= 98).all()
    assert (np.diff(front.results["yield"]) < 0).all()
    assert (np.diff(front.results["cost"]) < 0).all()
    assert front[1:][0].means == list(front)[1].means
    assert front[0].means == pytest.approx(front[0].results, abs=0.01)
    assert list(front.to_pandas())[:5] == ["x", "y", "yield", "yield_mean", "yield_error"]

    guess = session.predict([[0.5, 0.2], [0.5, 0.8]] * 2000)
    assert guess.outcomes["cost"].mean[-2:] == pytest.approx([0.7, 1.3], abs=0.02)
    assert guess.chance[-2:] == pytest.approx([1, 0], abs=0.01)
    assert guess.outcomes["cost"].chance is None
    fit = session.fit()
    assert fit.outcomes["yield"].leave_one_out_r2 > 0.99
    assert fit.within_limits_count == (session.points().results["purity"] >= 98).sum()


def test_every_form_of_results_means_the_same(client):
    nan = math.nan
    columns = {"yield": [1, 2, nan], "cost": [3, nan, nan]}
    by_id = pd.DataFrame(columns, index=pd.Index([1, 2, 3], name="id")).iloc[::-1]
    rows = [{"yield": 1, "cost": 3}, {"yield": 2}, None]
    for form in (
        columns,
        pd.DataFrame(columns),
        by_id,
        dict(by_id.astype("Float64")),
        rows,
        pd.Series(rows),
    ):
        session = client.create_session(SPACE, **TRADE)
        session.report(session.draw(3).ids, form)
        assert [(p.results, p.failed) for p in session.points()] == [
            (rows[0], False),
            (rows[1], False),
            ({}, True),
        ]


def test_a_frame_goes_out_and_comes_back(client):
    session = client.create_session(SPACE, **TRADE)
    frame = session.draw(3).to_pandas()
    frame.loc[1, ["yield", "cost"]] = 1, 2
    frame.loc[2, "failed"] = True
    session.report(frame.index, frame)
    held = session.points()
    assert (held.failed.tolist(), held[0].results) == (
        [False, True, False],
        {"yield": 1, "cost": 2},
    )

    copy = client.create_session(SPACE, **session.info().settings)
    copy.add(held.to_pandas(), held.to_pandas())
    pd.testing.assert_frame_equal(copy.points().to_pandas(), held.to_pandas())


def test_a_failure_erases_nothing(client):
    session = client.create_session(SPACE, **TRADE)
    session.report(session.draw(3).ids, {"yield": [1, 2, 3], "cost": [math.inf, 5, 6]})
    session.report([2, 3], [None, {"purity": 99}])
    held = session.points().to_pandas()
    assert (held.failed.tolist(), held["yield"].tolist()) == ([True, True, False], [1, 2, 3])
    with pytest.warns(UserWarning, match="marked as failed"):
        session.report(held.index, held)
    pd.testing.assert_frame_equal(session.points().to_pandas(), held)


def test_a_frame_of_one_column_is_still_a_list_of_values(client):
    session = client.create_session(SPACE)
    session.report(session.draw(2).ids, pd.DataFrame({"score": [1, 2]}))
    assert session.points().values.tolist() == [1, 2]


def test_what_is_wanted_changes(client):
    session = client.create_session(SPACE, goal="maximize", noise_sd=0, seed=1)
    batch = session.draw(12)
    session.report(batch.ids, batch.x.sum(axis=1))
    with pytest.raises(RepelError, match=r"value_name.*12 unnamed results"):
        session.update(goal=TRADE["goal"])
    for _ in range(2):  # as after a crash
        info = session.update(require={"purity": (98, None)}, value_name="yield", request_id="r")
    assert (info.settings["goal"], info.settings["noise_sd"]) == (
        {"yield": "maximize"},
        {"yield": 0},
    )
    session.report(batch.ids, {"purity": measure(*batch.x.T)["purity"]})
    best = session.best()
    assert best.mean == pytest.approx(batch.x.sum(axis=1)[batch.x[:, 1] <= 0.5].max(), abs=1e-3)

    with pytest.warns(UserWarning, match="'cost' is a new outcome"):
        session.update(goal={"cost": Target(1)})
    assert session.info().settings["goal"] == {"yield": "record", "cost": Target(1)}
    session.update(goal=None, require={"purity": (101, None)})
    with pytest.warns(UserWarning, match="no run meets the limits"):
        (nearest,) = session.best()
    assert (nearest.misses_limits, nearest.params["y"]) == (True, batch.x[:, 1].min())


def test_exist_ok_needs_the_same_wishes(client):
    client.create_session(SPACE, id="s", **TRADE)
    client.create_session(SPACE, id="s", exist_ok=True, **TRADE)
    for other in ({"goal": "maximize"}, TRADE | {"require": {"purity": (97, None)}}):
        with pytest.raises(RepelError, match="update it"):
            client.create_session(SPACE, id="s", exist_ok=True, **other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.report([1], {"yield": 1, "price": 1}), 'unknown outcome "price"'),
        (lambda s: s.report([1], 0.5), 'bare value.*"yield", "cost"'),
        (lambda s: s.report([1], {"cost": [1, 2]}), r"results\['cost'\]: need one per point"),
        (lambda s: s.report([1], {"cost": "dear"}), r"results\['cost'\]"),
        (lambda s: s.report([1], [(1, 2, 3)]), "need results by name"),
        (lambda s: s.add([[0, 0]], {"price": [1]}), 'unknown outcome "price"'),
        (lambda s: s.update(goal={"x": "minimize"}), '"x" is also the name of a parameter'),
        (lambda s: s.update(goal={"cost": "lowest"}), r"goal\['cost'\]"),
        (lambda s: s.update(goal="minimize"), "give a dict"),
        (lambda s: s.update(require={"purity": (99, 98)}), '"purity" leave no room'),
        (lambda s: s.update(require={"purity": 98}), r"require\['purity'\]: need \(lower, upper"),
        (lambda s: s.update(noise_sd={"price": 1}), "unknown outcome 'price'"),
        (lambda s: s.update(noise_sd=1), "give it by outcome"),
    ],
)
def test_bad_input_names_the_outcome(client, change, message):
    session = client.create_session(SPACE, **TRADE)
    before = list(session.draw(1)), session.info().settings
    with pytest.raises(RepelError, match=message):
        change(session)
    assert (list(session.points()), session.info().settings) == before


def test_what_an_earlier_release_pickled_has_no_results(client):
    points = client.create_session(SPACE).draw(1)
    for old in (points[0], points):
        del vars(old)["results"]
        assert pickle.loads(pickle.dumps(old)).results == {}


def test_optuna_finds_the_front(client):
    def objective(trial):
        x, y = trial.suggest_float("objective 0", 0, 1), trial.suggest_float("y", 0, 1)
        return x + 4 * (y - 0.3) ** 2, x - 4 * (y - 0.3) ** 2

    def near_the_front(**options):
        sampler = RepelSampler(client, seed=1, **options)
        study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
        study.optimize(objective, n_trials=30)
        return sum(abs(t.params["y"] - 0.3) < 0.02 for t in study.trials)

    assert near_the_front(optimize=True) > 12 > 4 > near_the_front()


@pytest.mark.parametrize("style", ["always", "only if broken", "and prune", "never"])
def test_optuna_keeps_to_a_constraint(client, style):
    def objective(trial):
        depth, rate = trial.suggest_int("depth", 1, 12), trial.suggest_float("rate", 0, 1)
        excess = 2**depth - 1 - 31
        if style != "never" and (excess > 0 or style != "only if broken"):
            trial.set_constraint("nodes", excess)
        if style == "and prune" and excess > 0:
            raise optuna.TrialPruned
        return 1 / depth + (rate - 0.3) ** 2

    study = optuna.create_study(sampler=RepelSampler(client, optimize=True, seed=1))
    study.optimize(objective, n_trials=30)
    within = [t for t in study.trials[15:] if t.params["depth"] <= 5]
    assert (len(within) >= 11) == (style != "never")
    if style != "never":
        assert study.best_trial.value < 0.201


def test_optuna_explores_beyond_eight_objectives(client):
    study = optuna.create_study(
        directions=["minimize"] * 9, sampler=RepelSampler(client, optimize=True)
    )
    with pytest.warns(UserWarning, match="only explored.*at most 8"):
        study.optimize(lambda t: [t.suggest_float("x", 0, 1)] * 9, n_trials=3)
    assert [s.point_count for s in client.list_sessions()] == [3]
