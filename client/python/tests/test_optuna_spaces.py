"""Branches, dependent ranges, and what else could make the sampler harm a study."""

import threading

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import RandomSampler
from scipy.stats import kstest

from repel import AtMost, Client, Constraint, Kernel, RepelError, Session
from repel._optuna.distributions import from_fraction, to_fraction
from repel.optuna import RepelSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNIT = FloatDistribution(0, 1)


def run(sampler, objective, n_trials, **options):
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=n_trials, **options)
    return study


def columns(study, *names):
    """Returns the values of the trials that have all these parameters."""
    having = [t.params for t in study.trials if t.params.keys() >= set(names)]
    return np.array([[params[name] for name in names] for params in having])


def evenness(x):
    """Returns the mean distance to the nearest neighbour, over that of uniform points in 2-D."""
    distances = np.linalg.norm(x[:, None] - x, axis=2) + np.diag(np.full(len(x), np.inf))
    return distances.min(axis=1).mean() * 2 * np.sqrt(len(x))


def session_of(client, trial):
    return client.get_session(trial.system_attrs["repel:draw"]["session"])


def square(trial):
    return trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)


def two_models(trial):
    if trial.suggest_categorical("model", ["svm", "tree"]) == "svm":
        return (trial.suggest_float("c", 0, 1) - 0.3) ** 2 + trial.suggest_float("gamma", 0, 1)
    return 0.5 + trial.suggest_float("depth", 0, 1) * trial.suggest_float("leaf", 0, 1)


@pytest.mark.parametrize("storage", [None, "sqlite://"])
def test_each_branch_is_spread_out(client, storage):
    study = optuna.create_study(sampler=RepelSampler(client, seed=1), storage=storage)
    study.optimize(two_models, n_trials=40)
    random = run(RandomSampler(1), two_models, 40)
    for names in [("c", "gamma"), ("depth", "leaf")]:
        assert len(columns(study, *names)) >= 15
        assert evenness(columns(study, *names)) > 1.4 > evenness(columns(random, *names))
    assert len(client.list_sessions()) == 1
    assert session_of(client, study.trials[-1]).info().point_count == 40


def test_optimize_finds_the_best_branch_and_the_best_place_in_it(client):
    best = run(RepelSampler(client, seed=1, optimize=True), two_models, 40).best_value
    assert best < 1e-3 < run(RandomSampler(1), two_models, 40).best_value


def test_nested_joint_and_counted_conditions_are_learnt(client):
    def objective(trial):
        layers = trial.suggest_int("layers", 1, 3)
        for i in range(layers):
            trial.suggest_float(f"width{i}", 0, 1)
        if trial.suggest_categorical("solver", ["adam", "sgd"]) == "sgd":
            if trial.suggest_categorical("heavy", [False, True]):
                trial.suggest_float("momentum", 0, 1)
        elif layers == 1:
            trial.suggest_float("beta", 0, 1)
        return 0

    study = run(RepelSampler(client, seed=1), objective, 60)
    space = session_of(client, study.trials[-1]).space
    assert {name: domain.when for name, domain in space.items() if domain.when} == {
        "width1": {"layers": [2, 3]},
        "width2": {"layers": [3]},
        "heavy": {"solver": ["sgd"]},
        "momentum": {"heavy": [True]},
        "beta": {"layers": [1], "solver": ["adam"]},
    }
    assert len(client.list_sessions()) == 1


def test_a_branch_that_no_condition_describes_is_spread_out_too(client):
    def objective(trial):
        return trial.suggest_float("x", -1, 1) > 0 and trial.suggest_float("y", 0, 1)

    study, random = (
        run(s, objective, 60) for s in (RepelSampler(client, seed=1), RandomSampler(1))
    )
    assert 25 <= len(columns(study, "y")) <= 35
    assert evenness(columns(study, "x", "y")) > 1.3 > evenness(columns(random, "x", "y"))
    assert len(client.list_sessions()) == 1


def test_a_branch_that_fails_before_it_asks_is_tried_again(client):
    accidents = iter([True])

    def objective(trial):
        if trial.suggest_categorical("model", ["a", "b"]) == "a":
            return trial.suggest_float("x", 0, 1)
        return np.nan if next(accidents, False) else trial.suggest_float("y", 0, 1)

    assert len(columns(run(RepelSampler(client, seed=1), objective, 30), "y")) >= 10


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rare", [[(1, 2)], [(1, 2), (2, 1)]], ids=["one place", "no condition"])
def test_a_rare_branch_among_finite_ones_is_not_starved(client, rare, seed):
    def objective(trial):
        a = trial.suggest_int("a", 0, 3)
        if a == 0:
            return trial.suggest_float("x", 0, 1)
        return (a, trial.suggest_int("b", 0, 3)) in rare and trial.suggest_float("y", 0, 1)

    study = run(RepelSampler(client, seed=seed, selection="sample"), objective, 80)
    assert len(columns(study, "y")) >= 80 / 16 * len(rare) * 0.7  # of its share at random


def test_a_range_that_has_changed_back_stays_dependent(client):
    def objective(trial):
        if trial.suggest_categorical("model", ["a", "b"]) == "a":
            return trial.suggest_int("n", 1, 2) + trial.suggest_float("x", 0, 1)
        return trial.suggest_int("n", 1, 20)

    study = optuna.create_study(sampler=RepelSampler(client, seed=1))
    for model in "ababa" + "a" * 30:
        study.enqueue_trial({"model": model})
    study.optimize(objective, n_trials=75)
    assert len({t.params["n"] for t in study.trials if t.params["model"] == "b"}) >= 10


def test_names_that_never_come_again_stay_out_of_the_space(client):
    study = run(RepelSampler(client), lambda t: square(t) + t.suggest_int(f"n{t.number}", 0, 9), 20)
    assert session_of(client, study.trials[-1]).info().point_count == 20
    assert list(session_of(client, study.trials[-1]).space) == ["x", "y"]


def test_a_parameter_that_is_no_longer_asked_for_leaves_the_space(client):
    study = run(RepelSampler(client, seed=1), square, 5)
    study.optimize(lambda t: t.suggest_float("x", 0, 1), n_trials=12)
    assert list(session_of(client, study.trials[-1]).space) == ["x"]


def test_a_setting_that_lists_the_shared_parameters_leaves_branches_random(client):
    def objective(trial):
        return square(trial) > 1 and trial.suggest_float("z", 0, 1)

    study = run(RandomSampler(1), objective, 10)
    study.sampler = RepelSampler(client, seed=1, kernel=Kernel("se", [0.2, 0.3]))
    study.optimize(objective, n_trials=5)
    assert list(session_of(client, study.trials[-1]).space) == ["x", "y"]


def test_branches_that_take_too_much_work_become_random(client, monkeypatch):
    def draw(session, draw=Session.draw, **options):
        if any(domain.when for domain in session.space.values()):
            raise RepelError("a point would take too much work", reason="WORK_LIMIT")
        return draw(session, **options)

    monkeypatch.setattr(Session, "draw", draw)
    with pytest.warns(UserWarning, match="random from now on") as warned:
        study = run(RepelSampler(client, seed=1), two_models, 10)
    assert (len(study.trials), len(warned)) == (10, 1)


def triangle(trial):
    x = trial.suggest_float("x", 0, 1)
    return (x - 0.7) ** 2 + (trial.suggest_float("y", 0, x) - 0.2) ** 2


class LastRange(RandomSampler):
    """Wrong on purpose: draws in the range of the trial before."""

    def infer_relative_search_space(self, study, trial):
        return study.trials[trial.number - 1].distributions if trial.number else {}

    def sample_relative(self, study, trial, search_space):
        return {n: self.sample_independent(study, trial, n, d) for n, d in search_space.items()}


@pytest.mark.parametrize("search_space", [None, {"x": UNIT, "y": UNIT}])
def test_a_range_that_depends_on_a_parameter_is_filled_evenly(client, search_space):
    x, y = columns(
        run(RepelSampler(client, seed=1, search_space=search_space), triangle, 200), *"xy"
    ).T
    assert abs(np.mean(y / x) - 0.5) < 0.02
    assert min(kstest(u, "uniform").pvalue for u in (x, y / x)) > 0.2
    assert len(client.list_sessions()) == 1
    wrong_x, wrong_y = columns(run(LastRange(1), triangle, 200), "x", "y").T
    assert kstest(wrong_y / wrong_x, "uniform").pvalue < 0.01


def test_optimize_works_in_a_dependent_range(client):
    assert run(RepelSampler(client, seed=1, optimize=True), triangle, 30).best_value < 1e-4


@pytest.mark.parametrize(
    "d",
    [
        FloatDistribution(1e-3, 10, log=True),
        FloatDistribution(0.1, 0.7, step=0.1),
        IntDistribution(-4, 8, step=3),
        IntDistribution(1, 9, log=True),
        CategoricalDistribution([None, "a", 2]),
    ],
)
def test_uniform_fractions_have_the_law_of_the_random_sampler(d):
    ours = [d.to_internal_repr(from_fraction(d, u)) for u in np.linspace(0, 1, 2000)]
    sampler = RandomSampler(1)
    theirs = [d.to_internal_repr(sampler.sample_independent(None, None, "x", d)) for _ in ours]
    assert all(map(d._contains, ours))
    assert kstest(np.round(ours, 9), np.round(theirs, 9)).statistic < 0.04
    squeezed = [d.to_internal_repr(from_fraction(d, u)) for u in np.linspace(0.1, 1, 2000)]
    assert kstest(np.round(squeezed, 9), np.round(theirs, 9)).statistic > 0.04
    again = [d.to_internal_repr(from_fraction(d, to_fraction(d, x))) for x in ours]
    np.testing.assert_allclose(again, ours)


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_study_with_a_dependent_integer_stops_at_its_last_combination(client, seed, optimize):
    def objective(trial):
        return trial.suggest_int("b", 1, trial.suggest_int("a", 1, 4))

    study = run(RepelSampler(client, seed=seed, optimize=optimize), objective, 60)
    tried = list(map(tuple, columns(study, "a", "b")))
    assert len(set(tried)) == 10
    assert tried.count(tried[-1]) == 1


def test_a_finite_tree_is_covered_and_then_stops(client):
    def objective(trial):
        model = trial.suggest_categorical("model", ["a", "b", "c"])
        return model != "c" and trial.suggest_int(model, 1, 8)

    tried = [str(t.params) for t in run(RepelSampler(client, seed=1), objective, 60).trials]
    assert len(set(tried)) == 17
    assert len(tried) <= 22


def test_a_trial_that_has_yet_to_ask_keeps_the_study_going(client):
    others_have_ended = threading.Event()

    def objective(trial):
        if trial.suggest_categorical("model", ["quick", "slow"]) == "quick":
            return 0
        assert others_have_ended.wait(30)
        return trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=RepelSampler(client, seed=1))
    study.enqueue_trial({"model": "slow"})
    study.enqueue_trial({"model": "quick"})
    study.optimize(objective, n_trials=30, n_jobs=2, callbacks=[lambda *_: others_have_ended.set()])
    assert len(study.trials) == 30


def test_a_place_that_failed_is_tried_twice_before_the_study_stops(client):
    study = run(RepelSampler(client), lambda t: np.nan if t.suggest_int("n", 1, 6) > 4 else 0, 60)
    assert sorted(columns(study, "n").ravel()) == [1, 2, 3, 4, 5, 5, 6, 6]


def test_a_study_that_was_covered_goes_on_after_an_edit(client):
    def grid(width):
        return lambda t: t.suggest_int("x", 1, 3) + t.suggest_int("y", 1, width)

    study = run(RepelSampler(client, seed=1), grid(3), 60)
    assert len(study.trials) == 9
    with pytest.warns(UserWarning, match="every point"):  # the edit shows only as it is asked
        study.optimize(grid(5), n_trials=60)
    assert len(np.unique(columns(study, "x", "y"), axis=0)) == 15 >= len(study.trials) - 1
    before = len(study.trials)
    with pytest.warns(UserWarning, match="every point"):
        study.optimize(lambda t: grid(5)(t) + t.suggest_int("z", 0, 1), n_trials=20)
    assert len(study.trials) == before + 20


@pytest.mark.parametrize("to_name", ["original", "copy"])
@pytest.mark.parametrize("turns", [[0] * 5 + [1] * 5, [1] * 5 + [0] * 5, [0, 1] * 5])
def test_a_copy_of_a_study_is_independent(client, to_name, turns):
    storages = [optuna.storages.InMemoryStorage() for _ in range(2)]
    study = optuna.create_study(
        study_name="original", storage=storages[0], sampler=RepelSampler(client)
    )
    study.optimize(square, n_trials=4)
    optuna.copy_study(
        from_study_name="original",
        from_storage=storages[0],
        to_storage=storages[1],
        to_study_name=to_name,
    )
    copy = optuna.load_study(study_name=to_name, storage=storages[1], sampler=RepelSampler(client))
    for turn in turns:
        (study, copy)[turn].optimize(square, n_trials=1)
    assert len(client.list_sessions()) == 2
    for each in (study, copy):
        held = session_of(client, each.trials[-1]).points().x
        assert sorted(held.tolist()) == sorted(columns(each, "x", "y").tolist())


def test_a_trial_that_is_opened_again_keeps_its_point(client):
    study = run(RepelSampler(client), square, 2)
    trial = study.ask({"x": UNIT})
    study.tell(trial, optuna.Trial(study, trial._trial_id).suggest_float("y", 0, 1))
    study.optimize(square, n_trials=2)
    assert [info.point_count for info in client.list_sessions()] == [5]


@pytest.mark.parametrize(
    "odd",
    [
        {"seed": IntDistribution(0, 2**63 - 1)},
        {"": UNIT},
        {"n" * 2000: UNIT},
        {"many": CategoricalDistribution(range(100_001))},
        {"": UNIT, "a": IntDistribution(0, 2**60), "b": IntDistribution(-(2**64), 0)},
    ],
    ids=["huge", "nameless", "long name", "many choices", "several"],
)
def test_what_repel_cannot_draw_is_random_with_one_warning(client, odd):
    study = optuna.create_study(sampler=RepelSampler(client, seed=1))
    with pytest.warns(UserWarning, match="cannot draw") as warned:
        trials = [study.tell(study.ask({**odd, "x": UNIT}), 0) for _ in range(4)]
    assert len(warned) == 1
    assert list(session_of(client, trials[-1]).space) == ["x"]
    assert all(len({t.params[name] for t in trials}) == 4 for name in odd)


@pytest.mark.parametrize(("limit", "count", "drawn"), [(1000, 1001, 1000), (4, 7, 3)])
def test_parameters_beyond_the_limit_are_random(start_server, limit, count, drawn):
    with Client(start_server("--max-parameters", limit).address) as client:
        study = optuna.create_study(sampler=RepelSampler(client, seed=1))
        space = {f"x{i}": UNIT for i in range(count)}
        with pytest.warns(UserWarning, match="cannot draw") as warned:
            trials = [study.tell(study.ask(space), 0) for _ in range(3)]
        assert len(warned) == 1
        assert len(session_of(client, trials[-1]).space) == drawn


def test_a_sparse_mixture_of_trials(client):
    space = dict.fromkeys("abcd", UNIT)
    constraints = [Constraint(dict.fromkeys(space, 1), 1, equal=True), AtMost(2, space)]
    sampler = RepelSampler(client, seed=1, search_space=space, constraints=constraints)
    study = run(sampler, lambda t: sum(t.suggest_float(name, 0, 1) for name in space), 10)
    np.testing.assert_allclose([t.value for t in study.trials], 1, rtol=0, atol=1e-12)
    assert np.count_nonzero(columns(study, *space), axis=1).max() == 2


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_parameter_that_a_wrapper_fixes_stays_out_of_the_session(client):
    study = run(optuna.samplers.PartialFixedSampler({"y": 0.5}, RepelSampler(client)), square, 5)
    assert list(session_of(client, study.trials[-1]).space) == ["x"]


def test_a_session_holds_every_result_by_name(client):
    study = run(RepelSampler(client, seed=1, optimize=True), two_models, 35)
    (info,) = client.list_sessions()
    held = {
        int(p.labels["trial"]): (p.params, p.value) for p in client.get_session(info.id).points()
    }
    assert held == {t.number: (t.params, t.value) for t in study.trials}


def test_a_study_has_one_session_that_bears_its_name(client):
    names = [f"trees {i}/ä" for i in range(3)]
    for name in names:
        study = optuna.create_study(study_name=name, sampler=RepelSampler(client, seed=1))
        study.optimize(two_models, n_trials=8)
        study.sampler = RepelSampler(client, seed=1, optimize=True)
        study.optimize(lambda t: t.set_constraint("c", -1) or two_models(t), n_trials=4)
    sessions = client.list_sessions()
    assert [(s.labels["study"], s.point_count) for s in sessions] == [(name, 12) for name in names]
    assert sessions[0].id.startswith("optuna-trees_0_-")


@pytest.mark.parametrize("equal", [False, True])
def test_a_trial_that_is_retried_half_way_keeps_to_the_constraints(client, equal):
    rule = Constraint({"x": 1, "y": 1}, 1, equal=equal)
    sampler = RepelSampler(client, seed=1, search_space={"x": UNIT, "y": UNIT}, constraints=[rule])
    study = optuna.create_study(sampler=sampler)
    for _ in range(20):
        died = study.tell(study.ask({"x": UNIT}), state=optuna.trial.TrialState.FAIL)
        again = {"params": died.params, "distributions": died.distributions}
        waiting = optuna.trial.TrialState.WAITING
        study.add_trial(optuna.create_trial(state=waiting, system_attrs=died.system_attrs, **again))
        study.optimize(square, n_trials=1)
        assert study.trials[-1].params["x"] == died.params["x"]
        assert equal - 1e-12 <= study.trials[-1].value <= 1 + 1e-12


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_wrapper_may_fix_a_constrained_parameter(client):
    rule = Constraint({"x": 1, "y": 1}, 1)
    sampler = RepelSampler(client, seed=1, search_space={"x": UNIT, "y": UNIT}, constraints=[rule])
    x, y = columns(
        run(optuna.samplers.PartialFixedSampler({"y": 0.8}, sampler), square, 10), *"xy"
    ).T
    assert set(y) == {0.8}
    assert 0.15 < x.max() <= 0.2


@pytest.mark.parametrize("seed", range(8))
def test_workers_that_find_branches_together_do_not_end_the_study(client, seed):
    def objective(trial):
        x, k = trial.suggest_float("x", 0, 1), trial.suggest_categorical("k", ["a", "b", "c"])
        if k == "b":
            return trial.suggest_int("v", 0, 10) + trial.suggest_float("w", 0, x + 0.1)
        return trial.suggest_float("u", 0, 1) if k == "a" or x > 0.5 else 0

    study = optuna.create_study(sampler=RepelSampler(client, seed=seed))
    study.optimize(objective, n_trials=20, n_jobs=4)
    assert all(trial.state == optuna.trial.TrialState.COMPLETE for trial in study.trials)


def test_a_session_that_is_emptied_twice_is_filled_twice(client):
    unit = optuna.distributions.FloatDistribution(0, 1)
    study = optuna.create_study()
    study.optimize(lambda t: t.suggest_float("x", 0, 1) + t.suggest_float("y", 0, 1), n_trials=5)
    for name in "xyx":
        study.sampler = RepelSampler(client, search_space={name: unit})
        study.ask({name: unit})
        assert client.list_sessions()[0].point_count > 5
