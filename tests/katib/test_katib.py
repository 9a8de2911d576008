import math
import os
import random
import statistics
import subprocess

import grpc
import pytest
from controller import (
    DEADLINE,
    new_trial,
    render_job,
    run_experiment,
    run_job,
    to_message,
    to_points,
)
from kubeflow.katib import katib_api_pb2 as api

SEEDS = range(5)


def best(results):
    return min(loss for _, loss in results if loss is not None)


def random_search(example, seed):
    """Draws from the example's own distributions."""
    rng = random.Random(seed)
    for _ in range(example["spec"]["maxTrialCount"]):
        point = {
            "rate": str(10 ** rng.uniform(-5, 0)),
            "dropout": str(min(max(round(rng.gauss(6, 2)), 0), 12) / 20),
            "layers": str(rng.randint(1, 12)),
            "batch": rng.choice(["16", "32", "64", "128"]),
            "optimizer": rng.choice(["sgd", "adam", "lion"]),
        }
        yield point, run_job(example, point)


def beats_random_search(example, losses):
    """Whether the median loss is one that random search reaches less than once in 20 runs."""
    by_chance = sorted(best(random_search(example, seed)) for seed in range(100))
    print(f"median loss {statistics.median(losses):.2g}, worst {max(losses):.2g}")
    print(f"random search: median {by_chance[50]:.2g}, 5th best of 100 {by_chance[4]:.2g}")
    return statistics.median(losses) < by_chance[4]


def seeded(example, seed):
    example["spec"]["algorithm"]["algorithmSettings"][0]["value"] = str(seed)
    return example


def test_the_example_beats_random_search_across_restarts(service, example):
    runs = [run_experiment(service, seeded(example, s), restart_every=20) for s in SEEDS]
    for results in runs:
        assert len({tuple(point.items()) for point, _ in results}) == 48
        assert sum(loss is None for _, loss in results) < example["spec"]["maxFailedTrialCount"]
    assert beats_random_search(example, [best(results) for results in runs])


def test_wrong_searches_do_not_beat_random_search(service, example):
    assert not beats_random_search(example, [best(random_search(example, 100 + s)) for s in SEEDS])
    example["spec"]["objective"]["type"] = "maximize"
    losses = [best(run_experiment(service, seeded(example, s))) for s in SEEDS]
    assert not beats_random_search(example, losses)


def test_neither_restarts_nor_withheld_trials_change_a_point(service, example):
    plain = run_experiment(service, example)
    assert any(loss is None for _, loss in plain)
    assert run_experiment(service, example, restart_every=2) == plain
    assert run_experiment(service, example, failure=api.TrialStatus.METRICSUNAVAILABLE) == plain


@pytest.mark.parametrize("condition", api.TrialStatus.TrialConditionType.keys())
def test_only_finished_trials_lend_their_metric(service, example, condition):
    history = list(random_search(example, 0))
    known = [new_trial("t", p, api.TrialStatus.SUCCEEDED, loss) for p, loss in history[1:]]

    def suggest(loss):
        request = api.GetSuggestionsRequest(
            experiment=to_message(example),
            trials=[*known, new_trial("t", history[0][0], condition, loss)],
            current_request_number=1,
        )
        return to_points(service.stub.GetSuggestions(request, timeout=DEADLINE))

    assert (suggest(-1) != suggest(5)) == (condition in ("SUCCEEDED", "EARLYSTOPPED"))


def test_a_log_normal_parameter_gathers_at_its_geometric_middle(service, example):
    def share_in_middle_third(distribution):
        feasible = {"min": "1", "max": "1000", "distribution": distribution}
        example["spec"]["parameters"] = [
            {"name": "x", "parameterType": "double", "feasibleSpace": feasible}
        ]
        inside = 0
        for seed in range(200):
            request = api.GetSuggestionsRequest(
                experiment=to_message(seeded(example, seed)), current_request_number=1
            )
            (point,) = to_points(service.stub.GetSuggestions(request, timeout=DEADLINE))
            inside += 10 < float(point["x"]) < 100
        return inside / 200

    one_deviation = pytest.approx(math.erf(math.sqrt(0.5)), abs=0.1)
    assert share_in_middle_third("logNormal") == one_deviation
    assert share_in_middle_third("normal") != one_deviation


@pytest.mark.parametrize(
    ("trials", "dimensions", "kind", "count"), [(1_000, 10, "double", 200), (9_000, 40, "int", 8)]
)
def test_a_long_experiment_fits_in_the_pod(service, example, trials, dimensions, kind, count):
    names = [f"p{d}" for d in range(dimensions)]
    example["spec"]["parameters"] = [
        {"name": name, "parameterType": kind, "feasibleSpace": {"min": "0", "max": "9"}}
        for name in names
    ]
    request = api.GetSuggestionsRequest(
        experiment=to_message(example), current_request_number=count
    )
    rng = random.Random(1)
    draw = rng.randint if kind == "int" else rng.uniform
    losses = []
    for i in range(trials):
        x = [draw(0, 9) for _ in names]
        condition = api.TrialStatus.FAILED if x[0] > 8 else api.TrialStatus.SUCCEEDED
        point = dict(zip(names, map(str, x), strict=True))
        losses.append(sum((v - 3) ** 2 for v in x))
        request.trials.append(new_trial(f"t{i}", point, condition, losses[-1]))
    for _ in range(2):  # the second call meets what the first has left in memory
        points = to_points(service.stub.GetSuggestions(request, timeout=DEADLINE))
        assert len(points) == count
    print(f"{trials} trials in a request of {request.ByteSize() / 2**20:.1f} MiB")
    assert sum((float(v) - 3) ** 2 for v in points[0].values()) < min(losses)


def test_the_trial_runs_as_the_metrics_collector_rewrites_it(example):
    point = {"rate": "1e-05", "dropout": "0.2", "layers": "8", "batch": "64", "optimizer": "sgd"}
    command, variables = render_job(example, point)
    # The collector keeps a leading `sh -c`, and joins the other words and its own by spaces.
    words = command[2:] if command[:2] == ["sh", "-c"] else command
    line = " ".join([*words, "2>&1 && echo completed"])
    printed = subprocess.check_output(["sh", "-c", line], env=os.environ | variables, text=True)
    assert printed == "loss=7.250000000\ncompleted\n"


def test_the_health_name_that_katib_probes(service):
    name = b"manager.v1beta1.Suggestion"
    check = service.channel.unary_unary("/grpc.health.v1.Health/Check")
    serving = b"\x08\x01"
    assert check(b"\x0a" + bytes([len(name)]) + name, timeout=DEADLINE) == serving


def test_validation_fails_with_the_code_that_katib_heeds(service, example):
    experiment = to_message(example)
    experiment.spec.nas_config.graph_config.num_layers = 2
    with pytest.raises(grpc.RpcError) as refusal:
        service.stub.ValidateAlgorithmSettings(
            api.ValidateAlgorithmSettingsRequest(experiment=experiment), timeout=DEADLINE
        )
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert refusal.value.details().startswith("spec.nasConfig: ")
