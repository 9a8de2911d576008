"""Runs the blocks of docs/tutorial.md, and checks what the page says of them."""

import csv
import os
import re
import subprocess
from pathlib import Path

PAGE = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text()


def blocks(language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


def test_from_python(command_on_path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("python"), names)
    names["client"].close()
    best, fit = names["best"], names["fit"]
    assert best.mean > 89
    assert best.params["solvent"] == "ethanol"
    assert 0 < fit.failed_count < 8
    assert 0.2 < fit.noise_sd < 1
    front, choice = names["front"], names["choice"]
    assert len(front) > 10
    assert front.results["purity"].min() >= 97
    assert front.results["yield"].max() > 80
    assert choice.results["cost"] <= 15
    assert choice.mean > 58

    again = {}
    exec(blocks("python"), again)
    with again["client"]:
        assert len(again["session"].points()) == 64


def test_from_a_spreadsheet(tmp_path):
    (tmp_path / "repel").symlink_to(Path(os.environ["REPEL_BINARY"]).resolve())
    env = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", "-ec", blocks("sh")], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    (best,) = csv.DictReader((tmp_path / "best.csv").read_text().splitlines())
    assert (float(best["yield"]) > 89, best["solvent"]) == (True, "ethanol")
    assert (tmp_path / "campaign.png").stat().st_size > 0
    assert "What matters most is temperature" in (tmp_path / "campaign.html").read_text("utf-8")
    front = list(csv.DictReader((tmp_path / "front.csv").read_text().splitlines()))
    assert len(front) > 10
    assert min(float(run["purity"]) for run in front) >= 97
    assert float(front[0]["yield"]) > 80
    assert (tmp_path / "front.png").stat().st_size > 0
    (row,) = csv.DictReader(done.stdout.splitlines())
    assert abs(float(row["mean"]) - 79.2) < 2 * float(row["error"]) < 10
