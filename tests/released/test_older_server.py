"""Today's clients against the first release's server. `make test-released` runs it."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

from repel import AtMost, Categorical, Client, Constraint, Integer, Levels, Real, RepelError
from repel.optuna import RepelSampler


def test_python_is_told_that_the_server_has_no_goals(client):
    with pytest.raises(RepelError, match="upgrade it"):
        client.create_session([(0, 1)], goal="minimize")
    assert client.list_sessions() == []
    session = client.create_session([(0, 1)])
    with pytest.raises(RepelError, match="goal"):
        session.update(goal="minimize")
    with pytest.raises(RepelError, match="upgrade it"):
        session.fit()
    session.update(**session.info().settings)
    assert session.predict(session.draw(2)).error is None


def test_python_is_told_that_the_server_has_no_outcomes(client):
    with pytest.raises(RepelError, match=r"outcomes.*upgrade it"):
        client.create_session([(0, 1)], goal={"a": "minimize", "b": "maximize"})
    assert client.list_sessions() == []
    session = client.create_session([(0, 1)])
    with pytest.raises(RepelError, match=r"results.*upgrade it"):
        session.add([[0.5]], {"a": [1]})
    assert len(session.points()) == 0


@pytest.mark.parametrize(
    "words",
    ["sample -n 1 --minimize value", "sample -n 1 --require value<=1", "predict --at points.csv"],
)
def test_the_command_line_is_told(server, client, tmp_path, words):
    (tmp_path / "points.csv").write_text("x1,value\n0.5,1\n")
    command = [os.environ["REPEL_CURRENT"], *words.split(), "--dim=1", "--given=points.csv"]
    done = subprocess.run([*command, "--server", server.address], capture_output=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, b"")
    assert b"upgrade it" in done.stderr
    assert client.list_sessions() == []


@pytest.mark.parametrize(
    ("space", "constraints", "field"),
    [
        ([Levels([1, 2, 4])], [], "parameters[0].levels"),
        ([Integer(0, 1), Real(0, 1, when={"x1": 1})], [], "parameters[1].when"),
        ([Categorical([None, 1])], [], "parameters[0].categorical.literals"),
        ([(0, 1)] * 2, [Constraint({"x1": 1, "x2": 1}, 1, equal=True)], "constraints[0].equal"),
        ([(0, 1)] * 2, [AtMost(1, ["x1", "x2"])], "at_most"),
    ],
)
def test_python_is_told_that_the_server_lacks_a_kind_of_space(client, space, constraints, field):
    with pytest.raises(RepelError, match="upgrade it") as caught:
        client.create_session(space, constraints=constraints)
    assert caught.value.field == f"session.space.{field}"
    assert client.list_sessions() == []


@pytest.mark.parametrize("method", ["draw", "stream"])
def test_python_is_told_that_the_server_ignores_the_box_of_candidates(client, method):
    session = client.create_session([(0, 1)])
    with pytest.raises(RepelError, match=r"candidates\.box.*upgrade it"):
        list(getattr(session, method)(2, box=([0], [0.5]), candidates=[0.25, 0.75]))
    assert len(session.points()) == 0


def test_python_is_told_that_the_server_cannot_change_a_campaign(client):
    session = client.create_session({"x": (0, 1), "c": Categorical(["a", "b"])})
    for call in (
        lambda: session.draw(2, same="x"),
        lambda: session.draw(exclude={"c": "a"}),
        lambda: session.draw(labels={"plate": "1"}),
        lambda: session.update(space=session.space | {"x": (0, 2)}),
        lambda: session.update(fail_after=60),
        lambda: client.create_session([Categorical(["a", "b"], descriptors=[[1], [2]])]),
    ):
        with pytest.raises(RepelError, match=r"upgrade it|fail_after"):
            call()
    assert [s.point_count for s in client.list_sessions()] == [0]


def test_a_study_is_told_that_the_server_has_no_labels(client):
    study = optuna.create_study(sampler=RepelSampler(client, seed=1))
    with pytest.raises(RepelError, match=r"labels.*upgrade it"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
    assert client.list_sessions() == []


START_A_STUDY = """
import pickle, sys, optuna, repel.optuna
sampler = repel.optuna.RepelSampler(repel.Client(sys.argv[1]), seed=1)
study = optuna.create_study(study_name="s", storage=sys.argv[2], sampler=sampler)
study.optimize(lambda t: t.suggest_float("x", 0, 1) + t.suggest_int("n", 1, 9), n_trials=5)
study.ask(study.trials[0].distributions)
sys.stdout.buffer.write(pickle.dumps(sampler))
"""


def test_a_study_and_a_sampler_that_the_release_stored_go_on(start_server, tmp_path, monkeypatch):
    storage = f"sqlite:///{tmp_path}/optuna.db"
    released = Path(os.environ["REPEL_BINARY"]).parent / "client/python/src"
    monkeypatch.setenv("REPEL_BINARY", os.environ["REPEL_CURRENT"])
    server = start_server()
    client = Client(server.address)
    command = [sys.executable, "-c", START_A_STUDY, server.address, storage]
    pickled = subprocess.check_output(command, cwd=released)
    for sampler in (pickle.loads(pickled), RepelSampler(client)):
        study = optuna.load_study(study_name="s", storage=storage, sampler=sampler)
        study.tell(study.ask(study.trials[0].distributions), 0)
    # The release's session stays as it was, and today's has taken in its trials.
    assert sorted(s.point_count for s in client.list_sessions()) == [6, 8]


def test_both_clients_are_told_that_the_server_has_no_pages(client, server):
    session = client.create_session([(0, 1)])
    with pytest.raises(RepelError, match="no pages: upgrade it"):
        session.to_html()
    command = [os.environ["REPEL_CURRENT"], "report", "--output=-", f"--server={server.address}"]
    done = subprocess.run([*command, f"--session={session.id}"], capture_output=True, text=True)
    assert done.returncode == 1
    assert "no pages: upgrade it" in done.stderr
