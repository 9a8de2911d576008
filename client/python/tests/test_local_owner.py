"""What becomes of a private server when its owner ends, forks or is interrupted."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from textwrap import dedent

import pytest

import repel

PRELUDE = """
import os, sys, repel
client = repel.local()
print(client._transport._server._process.pid, flush=True)
"""


@pytest.fixture
def start_owner(command_on_path):
    """Runs a script that has a client, in a group of its own. Returns it and its server's pid."""
    owners = []

    def start(script):
        owner = subprocess.Popen(
            [sys.executable, "-W", "error::ResourceWarning", "-c", PRELUDE + dedent(script)],
            env={**os.environ, "PYTHONPATH": str(Path(repel.__file__).parents[1])},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        owners.append(owner)
        return owner, int(owner.stdout.readline())

    yield start
    for owner in owners:
        with owner:
            owner.kill()  # and closing stdin ends any child that it forked


def is_running(pid):
    ps = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return ps.stdout.strip()[:1] not in ("", "Z")  # nothing may reap an orphan in a container


def wait_for_end(pid):
    deadline = time.monotonic() + 30
    while is_running(pid):
        assert time.monotonic() < deadline, "the server outlives its owner"
        time.sleep(0.02)


def test_it_ends_silently_before_its_owner_exits(start_owner):
    owner, server = start_owner("client.create_session([(0, 1)]).draw(1)")
    assert owner.communicate(timeout=60) == ("", "")
    assert owner.returncode == 0
    assert not is_running(server)


@pytest.mark.parametrize(
    "fork",
    ["1", "os.fork()", "ctypes.PyDLL(None).fork()"],
    ids=["alone", "with a child", "with a child that C forked"],
)
def test_it_ends_when_its_owner_is_killed(start_owner, fork):
    owner, server = start_owner(f"""
        import ctypes
        if {fork}:
            print("ready", flush=True)
        sys.stdin.read()
        os._exit(0)
    """)
    assert owner.stdout.readline() == "ready\n"
    assert is_running(server)
    owner.kill()
    wait_for_end(server)


def test_a_forked_child_uses_it_and_does_not_end_it(start_owner):
    owner, _ = start_owner("""
        sys.stdin.read()
        if os.fork() == 0:
            with client:
                client.create_session([(0, 1)], id="from-the-child")
            sys.exit()
        os.wait()
        print(client.list_sessions()[0].id)
    """)
    assert owner.communicate(timeout=60) == ("from-the-child\n", "")


def test_it_waits_for_workers_that_outlast_the_script(start_owner):
    owner, _ = start_owner("""
        import multiprocessing
        session = client.create_session([(0, 1)])
        work = "print(len(session.draw(2)))", {"session": session}
        sys.stdin.read()
        multiprocessing.get_context("spawn").Process(target=exec, args=work).start()
    """)
    assert owner.communicate(timeout=60) == ("2\n", "")


def test_an_interrupt_leaves_it_running(start_owner):
    owner, _ = start_owner("""
        import signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        session = client.create_session([(0, 1)])
        try:
            print("ready", flush=True)
            while True:
                time.sleep(0.01)
        except KeyboardInterrupt:
            print(len(session.draw(2)))
    """)
    assert owner.stdout.readline() == "ready\n"
    os.killpg(owner.pid, signal.SIGINT)  # as a terminal or a notebook does
    assert owner.communicate(timeout=60) == ("2\n", "")
