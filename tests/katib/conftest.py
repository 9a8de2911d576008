"""Katib's own stubs, and `repel katib` as a process. Run by `make test-katib`."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import grpc
import pytest
import yaml

ROOT = Path(__file__).parents[2]

# The package's __init__ imports a Kubernetes client. Registering it unexecuted leaves the stubs.
for name in ("kubeflow", "kubeflow.katib"):
    sys.modules[name] = importlib.util.module_from_spec(importlib.util.find_spec(name))


class Service:
    """The command as deploy/katib starts it, except on a spare loopback port."""

    def __init__(self):
        self.peak_mib = 0
        self.start()

    def start(self):
        from kubeflow.katib.katib_api_pb2_grpc import SuggestionStub

        (entry,) = yaml.safe_load((ROOT / "deploy/katib/suggestion.yaml").read_text())
        args = entry["args"]
        args[args.index(":6789")] = "127.0.0.1:0"
        binary = os.environ.get("REPEL_BINARY", ROOT / "bin/repel")
        # Go uses two threads under Katib's limit of half a core.
        env = {"GOMAXPROCS": "2", "REPEL_LISTEN": "not for this command"}
        self.process = subprocess.Popen([binary, *args], env=env, stderr=subprocess.PIPE, text=True)
        line = self.process.stderr.readline()
        address = re.search(r"msg=listening grpc=(\S+)", line)
        assert address, line
        # The log is drained, so that a full pipe cannot block the service. Errors are shown.
        self.drain = subprocess.Popen(["grep", "level=ERROR"], stdin=self.process.stderr)
        self.channel = grpc.insecure_channel(address[1])
        self.stub = SuggestionStub(self.channel)

    def kill(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        self.peak_mib = max(self.peak_mib, int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) / 1024)
        self.channel.close()
        self.process.kill()
        self.process.wait()
        self.drain.wait()
        self.process.stderr.close()

    def restart(self):
        self.kill()
        self.start()


@pytest.fixture
def service():
    """Every test also checks that the service stays within Katib's 100 MiB."""
    running = Service()
    yield running
    running.kill()
    print(f"peak resident memory: {running.peak_mib:.0f} MiB")
    assert running.peak_mib < 100


@pytest.fixture
def example():
    return yaml.safe_load((ROOT / "deploy/katib/experiment.yaml").read_text())
