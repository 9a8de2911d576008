import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import TrialState
from scipy.spatial.distance import pdist

from repel import Client, Constraint, RepelError
from repel.optuna import RepelSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)

SQUARE = {"x": FloatDistribution(0, 1), "y": FloatDistribution(0, 1)}
GRID = {"x": IntDistribution(1, 6), "y": IntDistribution(1, 6)}


def square(trial):
    return trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1)


def grid(trial):
    return trial.suggest_int("x", 1, 6) + trial.suggest_int("y", 1, 6)


def new_study(client, **options):
    return optuna.create_study(sampler=RepelSampler(client, **{"seed": 1, **options}))


def places(trials):
    return sorted((t.params["x"], t.params["y"]) for t in trials)


def held(client):
    (info,) = client.list_sessions()
    return client.get_session(info.id).points()


def held_places(client):
    return sorted(map(tuple, held(client).x.tolist()))


def test_trials_are_spread_out(client):
    def gap(sampler):
        study = optuna.create_study(sampler=sampler)
        study.optimize(square, n_trials=40)
        return pdist(places(study.trials)).min()

    assert gap(RepelSampler(client, seed=1)) > 0.05 > gap(optuna.samplers.RandomSampler(1))


def test_every_kind_of_distribution_is_drawn_by_the_server(client):
    choices = [None, 0.5, "0.5", True]

    def objective(trial):
        trial.suggest_float("lr", 1e-5, 1e-1, log=True)
        trial.suggest_float("p", 0.1, 0.7, step=0.1)
        trial.suggest_float("constant", 2, 2)
        trial.suggest_int("even", -4, 8, step=2)
        trial.suggest_int("width", 1, 1024, log=True)
        trial.suggest_categorical("c", choices)
        return 0

    study = new_study(client)
    study.optimize(objective, n_trials=30)
    expected = [
        [t.distributions[name].to_internal_repr(t.params[name]) for name in sorted(t.params)]
        for t in study.trials
    ]
    assert held(client).x.tolist() == expected
    assert {t.params["c"] for t in study.trials} == set(choices)
    assert {type(t.params["even"]) for t in study.trials} == {int}


def test_a_seed_repeats_a_study_across_a_pickle(client):
    whole, halves = new_study(client), new_study(client)
    whole.optimize(square, n_trials=10)
    halves.optimize(square, n_trials=5)
    halves.sampler = pickle.loads(pickle.dumps(halves.sampler))
    halves.optimize(square, n_trials=5)
    assert places(halves.trials) == places(whole.trials)


def test_studies_of_one_name_are_kept_apart(client):
    for _ in range(2):
        study = optuna.create_study(study_name="a b/c", sampler=RepelSampler(client))
        study.optimize(square, n_trials=3)
    assert [s.point_count for s in client.list_sessions()] == [3, 3]


def test_earlier_running_and_enqueued_trials_are_avoided(client):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(square, n_trials=3)
    study.ask(SQUARE)
    study.sampler = RepelSampler(client)
    trial = study.ask()
    study.enqueue_trial({"x": 0.25, "y": 1.5})
    square(trial)
    assert held_places(client) == sorted([*places(study.trials[:5]), (0.25, 1.5)])
    assert sorted(held(client).values[np.isfinite(held(client).values)]) == sorted(
        t.value for t in study.trials[:3]
    )


@pytest.mark.parametrize("forget_failed", [True, False])
def test_failed_trials_are_forgotten_and_pruned_ones_kept(client, forget_failed):
    study = new_study(client, search_space=SQUARE, forget_failed=forget_failed)
    study.enqueue_trial({"x": 0.5, "y": 0.5})
    trials = [study.ask(SQUARE) for _ in range(4)]
    study.tell(trials[0], state=TrialState.FAIL)
    study.tell(trials[1], state=TrialState.FAIL)
    study.tell(trials[2], state=TrialState.PRUNED)
    study.tell(trials[3], 7.0)
    study.ask(SQUARE)
    assert held_places(client) == places(study.trials[2 if forget_failed else 0 :])
    assert held(client)[-2].value == 7.0


def test_a_trial_that_fails_half_way_is_forgotten(client):
    study = new_study(client, search_space=SQUARE, forget_failed=True)
    study.tell(study.ask({"x": SQUARE["x"]}), state=TrialState.FAIL)
    study.ask(SQUARE)
    assert held_places(client) == places(study.trials[1:])


def test_a_partly_fixed_trial_is_drawn_given_what_is_fixed(client):
    study = new_study(client, search_space=GRID)
    for _ in range(6):
        study.enqueue_trial({"x": 2})
    study.optimize(grid, n_trials=6)
    assert places(study.trials) == held_places(client) == [(2, y) for y in range(1, 7)]


def test_a_point_that_a_trial_did_not_use_is_replaced(client):
    study = new_study(client, search_space=SQUARE)
    study.ask({**SQUARE, "y": FloatDistribution(2, 3)})
    study.ask(SQUARE)
    assert held_places(client) == places(study.trials)


def test_a_finite_space_is_covered_once_and_then_stops(client):
    def objective(trial):
        return trial.suggest_float("x", 0.1, 0.7, step=0.1) + trial.suggest_int("y", 1, 2)

    study = new_study(client)
    # Optuna's own samplers reach steps by arithmetic, which rounds otherwise than the server.
    study.enqueue_trial({"x": 0.1 + 2 * 0.1, "y": 1})
    study.enqueue_trial({"x": 0.3, "y": 2})
    study.optimize(objective, n_trials=50)
    assert len(study.trials) == len({(round(x, 9), y) for x, y in places(study.trials)}) == 14
    with pytest.warns(UserWarning, match="every point has been tried"):
        study.tell(trial := study.ask(), objective(trial))


@pytest.mark.filterwarnings("ignore:every point")
def test_conditional_parameters_do_not_stop_a_study(client):
    def objective(trial):
        if trial.suggest_categorical("model", ["mean", "ridge"]) == "mean":
            return 0
        return trial.suggest_float("alpha", 0, 1)

    study = new_study(client)
    study.optimize(objective, n_trials=20)
    alphas = [t.params["alpha"] for t in study.trials if "alpha" in t.params]
    assert len(study.trials) == 20
    assert len(set(alphas)) == len(alphas) > 3


def test_a_new_range_is_followed_and_keeps_the_history(client):
    study = new_study(client)
    study.optimize(square, n_trials=10)
    (old,) = client.list_sessions()
    study.optimize(lambda t: t.suggest_float("x", 0, 9) + t.suggest_float("y", 0, 1), n_trials=10)
    assert [s.id for s in client.list_sessions()] == [old.id]
    assert held_places(client) == places(study.trials)
    assert max(t.params["x"] for t in study.trials) > 5


def test_a_new_parameter_joins_the_space(client):
    study = new_study(client)
    study.optimize(lambda t: t.suggest_float("x", 0, 1), n_trials=3)
    study.optimize(square, n_trials=12)
    (info,) = [s for s in client.list_sessions() if list(s.space) == ["x", "y"]]
    assert info.point_count == 12


def test_a_lost_session_is_rebuilt_from_the_study(client):
    study = new_study(client)
    study.optimize(square, n_trials=5)
    client.delete_session(client.list_sessions()[0].id)
    study.optimize(square, n_trials=5)
    assert held_places(client) == places(study.trials)
    assert len(set(places(study.trials))) == 10


def test_constraints_hold_to_the_end(client):
    study = new_study(client, search_space=GRID, constraints=[Constraint({"x": 1, "y": 1}, 4)])
    with pytest.raises(RepelError, match="SPACE_EXHAUSTED"):
        study.optimize(grid, n_trials=7)
    assert places(study.trials[:6]) == [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (3, 1)]


def test_hyperband_and_several_objectives(client):
    sampler = RepelSampler(client, search_space=GRID)
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.HyperbandPruner(1, 9))
    study.optimize(lambda t: (t.report(0, 1), t.should_prune(), grid(t))[-1], n_trials=50)
    assert len(study.trials) == len(set(places(study.trials))) == 36

    study = optuna.create_study(sampler=sampler, directions=["minimize", "maximize"])
    study.optimize(lambda t: (grid(t), 0), n_trials=10)
    assert len(set(places(study.trials))) == 10


def test_threads_never_share_a_point(client):
    study = new_study(client, search_space=GRID)
    study.optimize(grid, n_trials=36, n_jobs=8)
    assert len(set(places(study.trials))) == 36
    assert held_places(client) == places(study.trials)


def work(storage, sampler):
    optuna.load_study(study_name="s", storage=storage, sampler=sampler).optimize(grid, n_trials=11)


def test_processes_never_share_a_point(client, server, tmp_path):
    storage = f"sqlite:///{tmp_path}/optuna.db"
    sampler = RepelSampler(Client(server.address), seed=1)
    study = optuna.create_study(study_name="s", storage=storage, sampler=sampler)
    study.optimize(grid, n_trials=3)
    with ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(work, [storage] * 3, [sampler] * 3))
    assert len(set(places(study.trials))) == 36
    assert held_places(client) == places(study.trials)


def bowl(trial):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    return (x - 0.3) ** 2 + (y - 0.6) ** 2


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("optimize", [True, False])
def test_optimize_follows_the_direction_with_parallel_workers(client, direction, sign, optimize):
    sampler = RepelSampler(client, seed=1, search_space=SQUARE, optimize=optimize)
    study = optuna.create_study(sampler=sampler, direction=direction)
    study.optimize(lambda trial: sign * bowl(trial), n_trials=40, n_jobs=4 if optimize else 1)
    assert (sign * study.best_value < 1e-4) == optimize
    assert held_places(client) == sorted(set(places(study.trials)))
    assert len(held(client)) == 40


@pytest.mark.parametrize("outcome", [np.nan, np.inf, optuna.TrialPruned])
def test_optimize_steers_away_from_trials_without_a_number(client, outcome):
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] <= 0.8:
            return value
        if outcome is optuna.TrialPruned:
            raise outcome
        return outcome

    study = new_study(client, optimize=True)
    study.optimize(objective, n_trials=60)
    study.ask(SQUARE)
    beyond = sum(x > 0.8 for x, _ in places(study.trials[:60]))
    assert 0 < beyond == held(client).failed.sum() < 8
    assert study.best_value < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_pruned_trials_count_as_no_better_than_the_median(client, sign):
    sampler = RepelSampler(client, search_space=SQUARE, optimize=True)
    study = optuna.create_study(sampler=sampler, direction="minimize" if sign > 0 else "maximize")
    for value in (1, 2, 3):
        study.tell(study.ask(SQUARE), sign * value)
    for last in (-100, 7):
        trial = study.ask(SQUARE)
        trial.report(sign * last, step=0)
        study.tell(trial, state=TrialState.PRUNED)
    study.ask(SQUARE)
    assert (sign * held(client).values[:5]).tolist() == [1, 2, 3, 2, 7]


def test_failed_trials_repel_unless_they_are_forgotten(client):
    def failures(**options):
        study = new_study(client, **options)
        study.optimize(lambda t: np.nan if t.suggest_float("x", 0, 1) > 0.8 else 0, n_trials=60)
        return len(study.get_trials(states=[TrialState.FAIL]))

    assert failures() <= 14 < failures(forget_failed=True)


def test_several_objectives_are_not_learnt(client):
    sampler = RepelSampler(client, seed=1, goal="learn")
    study = optuna.create_study(sampler=sampler, directions=["minimize", "maximize"])
    with pytest.warns(UserWarning, match="several objectives"):
        study.optimize(lambda trial: (bowl(trial), 1), n_trials=12)
    assert "goal" not in client.list_sessions()[0].settings
    with pytest.raises(ValueError, match="goal"):
        RepelSampler(client, optimize=True, goal="learn")


def test_a_search_space_of_other_kinds_is_refused(client):
    with pytest.raises(TypeError, match=r"search_space\['a'\] must be one of optuna"):
        RepelSampler(client, search_space={"a": (0, 1)})
