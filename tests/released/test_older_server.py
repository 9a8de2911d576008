"""Today's clients against the released server. `make test-released` runs it."""

import os
import subprocess

import pytest

from repel import AtMost, Categorical, Constraint, Integer, Levels, Real, RepelError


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


@pytest.mark.parametrize("words", ["sample -n 1 --minimize value", "predict --at points.csv"])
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
def test_python_takes_back_candidates_from_outside_the_box(client, method):
    session = client.create_session([(0, 1)])
    with pytest.raises(RepelError, match=r"candidates\.box.*upgrade it"):
        list(getattr(session, method)(2, box=([0], [0.5]), candidates=[0.25, 0.75]))
    assert 0.75 not in session.points().x
