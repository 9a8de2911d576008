"""repel.local() as its owner's process sees it. test_local_owner.py has that process's end."""

import gc
import multiprocessing
import os
import pickle
import socket
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import grpc
import optuna
import pytest

import repel
from repel.optuna import RepelSampler

pytestmark = pytest.mark.usefixtures("command_on_path")

SPACE = {"x": (0, 1)}


def process(client):
    return client._transport._server._process


def ids(client):
    return [info.id for info in client.list_sessions()]


def test_it_is_silent_and_keeps_nothing(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "XDG_STATE_HOME", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)  # Python remembers its first choice
    with repel.local() as client, repel.local(":memory:") as other:
        assert type(client) is repel.Client
        assert len(client.create_session(SPACE, seed=1).draw(3)) == 3
        assert ids(other) == []
    assert process(client).returncode == 0
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")


def test_a_store_is_shared_with_a_plain_server(tmp_path, start_server):
    store = tmp_path / "a folder" / "runs.db"
    with repel.local(store) as client:
        drawn = client.create_session(SPACE, id="first", seed=1).draw(3)
    server = start_server(store=store)
    with repel.Client(server.address) as client:
        assert list(client.get_session("first").points().ids) == list(drawn.ids)
        client.create_session(SPACE, id="second")
    server.kill()
    with repel.local(store=str(store)) as client:
        assert ids(client) == ["first", "second"]


def test_a_notebook_cell_can_open_its_store_again(tmp_path):
    with repel.local(tmp_path / "runs.db") as old:
        old.create_session(SPACE, id="kept", seed=1).draw(2)
        with repel.local(tmp_path / "runs.db") as new:
            assert list(new.get_session("kept").draw(1).ids) == [3]
            old.close()
            assert list(new.get_session("kept").draw(1).ids) == [4]


@pytest.mark.parametrize(("store", "file"), [(Path("memory"), "memory"), ("~/é.db", "home/é.db")])
def test_names_of_files(store, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    repel.local(store).close()
    assert (tmp_path / file).is_file()


@pytest.mark.parametrize(
    ("store", "error"), [("", ValueError), ("a\0", ValueError), (1, TypeError)]
)
def test_what_names_no_store_is_refused(store, error):
    with pytest.raises(error, match="store must"):
        repel.local(store)


def test_a_store_that_cannot_be_opened_is_explained(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(repel.RepelError, match=r"notes\.txt: not a Repel store"):
        repel.local(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_only_its_own_token_is_accepted(tmp_path):
    with repel.local(tmp_path / "runs.db") as client, repel.local() as other:
        (address,) = client._transport.addresses
        assert address.startswith("127.0.0.1:")
        for token in (None, other._transport._token):
            with repel.Client(address, token=token) as c, pytest.raises(repel.RepelError) as e:
                c.list_sessions()
            assert e.value.code == grpc.StatusCode.UNAUTHENTICATED
        listed = subprocess.check_output(["ps", "-o", "args=", "-p", str(process(client).pid)])
        assert listed.rstrip().endswith(b"/repel local")
        assert client._transport._token not in repr(client)


def test_the_environment_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setenv("REPEL_STORE", str(tmp_path / "runs.db"))
    monkeypatch.setenv("REPEL_MAX_POINTS", "1")
    monkeypatch.setenv("REPEL_MEMORY_BUDGET", "not a size")
    monkeypatch.setenv("REPEL_TOKEN", "another-servers-token")
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        for name in ("grpc_proxy", "https_proxy", "http_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_grpc_proxy", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        with repel.local() as client:
            assert len(client.create_session(SPACE, seed=1).draw(3)) == 3
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert list(tmp_path.iterdir()) == []


def test_a_missing_temporary_directory_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "gone"))
    monkeypatch.setattr(tempfile, "tempdir", None)  # Python remembers its first choice
    with repel.local() as client:
        assert ids(client) == []


def test_a_closed_client_says_so():
    with repel.local() as client:
        session = client.create_session(SPACE)
    client.close()
    with pytest.raises(repel.RepelError, match="its client was closed"):
        session.draw(1)


def test_closing_is_clean_while_the_pipe_is_held_elsewhere():
    with repel.local() as client:
        held = os.dup(process(client).stdin.fileno())
    os.close(held)
    assert process(client).returncode == 0


def test_a_server_that_was_killed_is_not_waited_for(caplog):
    with repel.local() as client:
        session = client.create_session(SPACE)
        process(client).kill()
        process(client).wait()
        with pytest.raises(repel.RepelError, match="has ended: killed by signal 9"):
            session.draw(1)
        with pytest.raises(repel.RepelError, match="has ended: killed by signal 9"):
            next(session.stream(1))
    assert "retrying" not in caplog.text


def test_it_lasts_as_long_as_a_session_is_referenced():
    client = repel.local()
    server, session = process(client), client.create_session(SPACE, seed=1)
    del client
    gc.collect()
    assert len(session.draw(1)) == 1
    del session
    gc.collect()
    assert server.returncode == 0


def test_a_copy_keeps_it_alive_and_does_not_end_it():
    client = repel.local()
    server, pickled = process(client), pickle.dumps(client)
    del client
    gc.collect()
    with pickle.loads(pickled) as copy:
        copy.create_session(SPACE, id="kept")
    with pickle.loads(pickle.dumps(copy)) as copy:
        assert ids(copy) == ["kept"]
        server.terminate()
        server.wait()
        with pytest.raises(repel.RepelError, match="lasts only until"):
            copy.list_sessions()


def objective(trial):
    return trial.suggest_float("x", 0, 1)


def test_optunas_threads_share_it():
    space = {"x": optuna.distributions.FloatDistribution(0, 1)}
    with repel.local() as client:
        study = optuna.create_study(sampler=RepelSampler(client, search_space=space, seed=1))
        study.optimize(objective, n_trials=12, n_jobs=4)
        (id,) = ids(client)
        drawn = client.get_session(id).points().x[:, 0]
    assert sorted(drawn) == pytest.approx(sorted(trial.value for trial in study.trials))


def test_spawned_workers_share_it():
    with repel.local() as client:
        session = client.create_session(SPACE, seed=1)
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            batches = list(pool.map(session.draw, [2, 2, 2]))
        assert sorted(id for batch in batches for id in batch.ids) == [1, 2, 3, 4, 5, 6]
        assert len(session.points()) == 6


def test_without_the_command_it_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(repel.RepelError, match=r'not found: run "pip install \." in the root'):
        repel.local()


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("#!/bin/sh\necho 'repel: unexpected argument local' >&2; exit 2", "is too old"),
        ("#!/bin/sh\necho hello", "is another program"),
        ("not a program", "Exec format error"),
    ],
)
def test_a_wrong_command_is_named(script, message, tmp_path, monkeypatch):
    command = tmp_path / "repel"
    command.write_text(script)
    command.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(repel.RepelError, match=message) as caught:
        repel.local()
    assert str(command) in str(caught.value)
