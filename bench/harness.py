"""What the benchmarks share: Go programs, a server, and Markdown."""

import json
import os
import platform
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import repel

ROOT = Path(__file__).resolve().parent.parent


def build(package: str) -> Path:
    """Builds one of the project's Go programs, such as "cmd/repel"."""
    binary = ROOT / ".cache" / "bench" / Path(package).name
    subprocess.run(["go", "build", "-o", binary, f"./{package}"], cwd=ROOT, check=True)
    return binary


def server_binary() -> str:
    return os.environ.get("REPEL_BINARY") or str(build("cmd/repel"))


@contextmanager
def serve(binary: str) -> Iterator[repel.Client]:
    with serve_with_http(binary) as (client, _):
        yield client


@contextmanager
def serve_with_http(binary: str) -> Iterator[tuple[repel.Client, str]]:
    """Runs a server with one thread and a memory store, on spare loopback ports."""
    command = [binary, "serve", "--store=memory", "--listen=127.0.0.1:0"]
    command += ["--http-listen=127.0.0.1:0", "--metrics-listen=off", "--log-format=json"]
    env = {**os.environ, "GOMAXPROCS": "1"}
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "a") as sink:
        server = subprocess.Popen(command, stderr=sink, env=env)
        try:
            while not (found := re.search(r'.*"grpc":.*\n', Path(log.name).read_text())):
                if server.poll() is not None:
                    raise RuntimeError(f"the server did not start:\n{log.read()}")
                time.sleep(0.01)
            addresses = json.loads(found[0])
            with repel.Client(addresses["grpc"]) as client:
                yield client, addresses["http"]
        finally:
            server.terminate()
            server.wait()


def kept(name: str, compute: Callable[[], Any]) -> Any:
    """Returns a slow peer's results from an earlier run, or computes and keeps them."""
    path = ROOT / ".cache" / "bench" / "kept" / f"{name}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def children_cpu() -> float:
    """Returns the CPU seconds of the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as soon as it is ready."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
