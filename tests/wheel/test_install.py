"""Installs Repel as its users do: in a new environment, outside the checkout, without Go.

`make test-wheel` builds this platform's wheels, and names their directory in REPEL_DIST.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DIST = Path(os.environ["REPEL_DIST"])
README = (ROOT / "README.md").read_text()
EXAMPLE = re.search(r"^```python\n(.*?)^```", README, re.MULTILINE | re.DOTALL)[1]
SAMPLE = re.search(r"^repel sample .*", README, re.MULTILINE)[0]


class Environment:
    """A virtual environment. Its path holds git, and its own scripts."""

    def __init__(self, directory):
        self.directory = directory
        self.scripts = directory / "venv" / "bin"
        self.tools = directory / "tools"
        venv.create(self.scripts.parent, symlinks=True)
        self.tools.mkdir()
        (self.tools / "git").symlink_to(shutil.which("git"))

    def run(self, command, *args, activated=True):
        """Runs one of the environment's scripts."""
        return self._run([self.scripts / command, *args], activated)

    def install(self, *args):
        # Borrowing pip, and compiling no bytecode, saves seconds.
        pip = [sys.executable, "-m", "pip", "--python", self.scripts / "python"]
        done = self._run([*pip, "install", "--no-compile", *args], activated=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def _run(self, command, activated):
        env = {k: v for k, v in os.environ.items() if not k.startswith(("REPEL_", "PYTHON"))}
        env["PATH"] = f"{self.scripts}:{self.tools}" if activated else str(self.tools)
        return subprocess.run(
            command, cwd=self.directory, env=env, capture_output=True, text=True, timeout=1200
        )


@pytest.fixture
def environment(tmp_path):
    yield Environment(tmp_path)
    shutil.rmtree(tmp_path / "venv")  # pytest would keep it, at 100 MB


@pytest.fixture
def git_url(tmp_path):
    """A repository of the files as they are now, committed or not."""
    repository = tmp_path / "repository"
    subprocess.run(["git", "init", "--quiet", repository], check=True)
    git = ["git", f"--git-dir={repository}/.git", "-c", "user.name=test", "-c", "user.email="]
    subprocess.run([*git, "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*git, "commit", "--quiet", "--no-gpg-sign", "-m", "Test"], cwd=ROOT, check=True)
    return f"git+file://localhost{repository}"


def check_example(environment):
    # Not activated, as in a notebook's kernel.
    done = environment.run("python", "-c", EXAMPLE, activated=False)
    assert (done.returncode, done.stderr) == (0, "")
    front = [ast.literal_eval(line.replace("} {", "}, {")) for line in done.stdout.splitlines()]
    assert len(front) > 3
    for params, results in front:
        assert set(params) == {"celsius", "hours", "solvent"}
        assert set(results) == {"yield", "cost", "purity"}
        assert results["purity"] >= 97
    assert "celsius" in (environment.directory / "campaign.html").read_text("utf-8")


def check_sample(environment):
    done = environment.run(*SAMPLE.split())
    assert done.returncode == 0, done.stderr
    header, *rows = done.stdout.splitlines()
    assert (header, len(set(rows))) == ("lr,act", 20)


def test_the_wheel(environment):
    (wheel,) = DIST.glob("*manylinux*.whl" if sys.platform == "linux" else "*macosx*.whl")
    environment.install(wheel)
    check_example(environment)
    check_sample(environment)


def test_a_git_url(environment, git_url):
    environment.install(git_url)
    check_example(environment)
    check_sample(environment)


def test_the_client_alone(environment, git_url):
    environment.install(f"{git_url}#subdirectory=client/python")
    assert not (environment.scripts / "repel").exists()
    done = environment.run("python", "-c", EXAMPLE)
    assert "the repel command was not found" in done.stderr

    (binary,) = (file for file in DIST.glob("repel-*") if file.suffix != ".whl")
    (environment.tools / "repel").symlink_to(binary)
    check_example(environment)
