"""What Katib's controller does with an experiment, without Kubernetes."""

import contextlib
import io
import re

from kubeflow.katib import katib_api_pb2 as api

DEADLINE = 60  # seconds, as the controller gives a call
DISTRIBUTIONS = {
    "uniform": api.UNIFORM,
    "logUniform": api.LOG_UNIFORM,
    "normal": api.NORMAL,
    "logNormal": api.LOG_NORMAL,
}


def to_message(manifest, stored_settings=()):
    spec = manifest["spec"]
    settings = {s["name"]: s["value"] for s in spec["algorithm"]["algorithmSettings"]}
    settings.update(stored_settings)
    message = api.Experiment(name=manifest["metadata"]["name"])
    message.spec.algorithm.algorithm_name = spec["algorithm"]["algorithmName"]
    for name, value in settings.items():
        message.spec.algorithm.algorithm_settings.add(name=name, value=value)
    message.spec.objective.type = api.ObjectiveType.Value(spec["objective"]["type"].upper())
    message.spec.objective.objective_metric_name = spec["objective"]["objectiveMetricName"]
    message.spec.parallel_trial_count = spec["parallelTrialCount"]
    message.spec.max_trial_count = spec["maxTrialCount"]
    for p in spec["parameters"]:
        feasible = dict(p["feasibleSpace"])
        feasible["distribution"] = DISTRIBUTIONS[feasible.get("distribution", "uniform")]
        message.spec.parameter_specs.parameters.add(
            name=p["name"], parameter_type=p["parameterType"].upper(), feasible_space=feasible
        )
    return message


def new_trial(name, point, condition, loss=None):
    trial = api.Trial(name=name)
    trial.spec.objective.objective_metric_name = "loss"
    for parameter, value in point.items():
        trial.spec.parameter_assignments.assignments.add(name=parameter, value=value)
    trial.status.start_time = "2026-01-01T00:00:00Z"
    trial.status.condition = condition
    if loss is not None:
        trial.status.observation.metrics.add(name="loss", value=str(loss))
    return trial


def render_job(manifest, point):
    """Returns the command and the variables of a trial's container."""
    template = manifest["spec"]["trialTemplate"]
    values = {p["name"]: point[p["reference"]] for p in template["trialParameters"]}
    (container,) = template["trialSpec"]["spec"]["template"]["spec"]["containers"]

    def fill(text):
        return re.sub(r"\$\{trialParameters\.(\w+)\}", lambda m: values[m[1]], text)

    return container["command"], {v["name"]: fill(v["value"]) for v in container["env"]}


def run_job(manifest, point):
    """Runs a trial's script in this process. Returns its loss, or None if it fails."""
    _, variables = render_job(manifest, point)
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            exec(variables["SCRIPT"], {})
    except SystemExit:
        return None
    return float(re.fullmatch(r"loss=(\S+)\n", printed.getvalue())[1])


def to_points(reply):
    return [{a.name: a.value for a in p.assignments} for p in reply.parameter_assignments]


def run_experiment(service, manifest, restart_every=0, failure=api.TrialStatus.FAILED):
    """Returns each trial's point and loss. The two oldest running trials end between requests."""
    spec = manifest["spec"]
    service.stub.ValidateAlgorithmSettings(
        api.ValidateAlgorithmSettingsRequest(experiment=to_message(manifest)), timeout=DEADLINE
    )
    stored, running, ended = {}, [], []
    while len(ended) < spec["maxTrialCount"]:
        total = min(len(ended) + spec["parallelTrialCount"], spec["maxTrialCount"])
        count = total - len(ended) - len(running)
        if count:
            states = [(p, api.TrialStatus.RUNNING, None) for p in running]
            states += [
                (p, failure if loss is None else api.TrialStatus.SUCCEEDED, loss)
                for p, loss in ended
            ]
            request = api.GetSuggestionsRequest(
                experiment=to_message(manifest, stored),
                trials=[
                    new_trial(f"trial-{i}", *state)
                    for i, state in enumerate(states)
                    if state[1] != api.TrialStatus.METRICSUNAVAILABLE  # Katib withholds these
                ],
                current_request_number=count,
                total_request_number=total,
            )
            reply = service.stub.GetSuggestions(request, timeout=DEADLINE)
            assert len(reply.parameter_assignments) == count
            running += to_points(reply)
            stored.update((s.name, s.value) for s in reply.algorithm.algorithm_settings)
        ended += [(p, run_job(manifest, p)) for p in running[:2]]
        del running[:2]
        if restart_every and len(ended) % restart_every == 0:
            service.restart()
    return ended
