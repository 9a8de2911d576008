"""Runs the examples of the manual's pages, in order. Those with tests of their own are left out."""

import os
import re
import subprocess
from pathlib import Path

import pytest

import repel

ROOT = Path(__file__).parents[3]


def blocks(page, language):
    text = (ROOT / page).read_text("utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert found
    return "\n".join(found)


@pytest.mark.parametrize(
    "page",
    ["README.md"]
    + [f"docs/{n}.md" for n in ("spaces", "goals", "designs", "python", "optuna", "sampling")],
)
def test_python(page, command_on_path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clients, start = [], repel.local

    def local(store=None):
        clients.append(start(store))
        return clients[-1]

    monkeypatch.setattr(repel, "local", local)
    try:
        exec(blocks(page, "python"), {})
    finally:
        for client in clients:
            client.close()


@pytest.mark.parametrize("name", ["spaces", "results", "designs", "cli", "sampling"])
def test_shell(name, command_on_path, start_server, tmp_path):
    script = blocks(f"docs/{name}.md", "sh")
    if "127.0.0.1:50051" in script:
        script = script.replace("127.0.0.1:50051", start_server().address)
    env = {"PATH": os.environ["PATH"]}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"warning" not in done.stderr
