"""Today's clients against the released server. `make test-released` runs it."""

import os
import subprocess

import pytest

from repel import RepelError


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
