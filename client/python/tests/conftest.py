import json
import os
import subprocess
import time
from pathlib import Path

import pytest

import repel


class Server:
    """The real binary, on a spare loopback port."""

    def __init__(self, directory, *flags, store="memory"):
        binary = os.environ.get("REPEL_BINARY")
        if not binary:
            pytest.exit("set REPEL_BINARY to the server: go build ./cmd/repel", returncode=1)
        self._command = [binary, "serve", "--store", str(store), *map(str, flags)]
        self._command += ["--metrics-listen", "off", "--log-format", "json"]
        self._log = Path(directory) / "server.log"
        self.address = "127.0.0.1:0"
        self.start()

    def start(self):
        """Starts the server, on the port that it had before if it has run."""
        env = {k: v for k, v in os.environ.items() if not k.startswith("REPEL_")}
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [*self._command, "--listen", self.address], stderr=log, env=env
            )
        deadline = time.monotonic() + 30
        while self._process.poll() is None and time.monotonic() < deadline:
            for line in self._log.read_text().split("\n")[:-1]:
                if '"msg":"listening"' in line:
                    self.address = json.loads(line)["grpc"]
                    return
            time.sleep(0.01)
        self.kill()
        pytest.fail(f"the server did not start:\n{self._log.read_text()}")

    def kill(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture
def start_server(tmp_path_factory):
    """Starts servers of the test's own, which it may kill."""
    servers = []

    def start(*flags, store="memory"):
        servers.append(Server(tmp_path_factory.mktemp("server"), *flags, store=store))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()


@pytest.fixture
def command_on_path(tmp_path_factory, monkeypatch):
    """Puts the real binary first on the path, as `repel`."""
    directory = tmp_path_factory.mktemp("bin")
    (directory / "repel").symlink_to(Path(os.environ["REPEL_BINARY"]).resolve())
    monkeypatch.setenv("PATH", str(directory), prepend=os.pathsep)


@pytest.fixture
def client(server):
    with repel.Client(server.address) as client:
        yield client
        for info in client.list_sessions():
            client.delete_session(info.id)
