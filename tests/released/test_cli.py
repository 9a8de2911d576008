"""The released command line against today's server. `make test-released` runs it."""

import csv
import os
import subprocess

import pytest

from repel import RepelError


def test_a_session_from_start_to_end(server, tmp_path):
    def repel(words, code=0):
        command = [os.environ["REPEL_RELEASED"], *words.split(), "--server", server.address]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == code, done.stderr
        return done.stderr if code else list(csv.DictReader(done.stdout.splitlines()))

    mixed = "--param a=log:1:9 --param b=int:1:9 --param c=choice:x,y --constraint a+b<=9"
    first = repel(f"sample --session s {mixed} --select joint -n 5 --request-id one")
    assert len(first) == 5
    assert all(float(p["a"]) + int(p["b"]) <= 9 and p["c"] in "xy" for p in first)
    assert repel("sample --session s -n 5 --request-id one") == first
    assert all(p["b"] == "2" for p in repel("sample --session s -n 2 --box b=2:2"))
    assert "contradicts" in repel("sample --session s -n 1 --sweeps 3", code=2)
    assert "--lengthscale" in repel("sample --dim 2 -n 1 --lengthscale 1,2,3", code=2)

    design = repel("sample --dim 1 -n 12 --select min-error --plot design.png")
    assert (tmp_path / "design.png").stat().st_size > 0
    rows = [f"{p['x1']},{2 * float(p['x1'])}" for p in design]
    (tmp_path / "results.csv").write_text("\n".join(["x1,value", *rows]))
    [integral] = repel("integrate --dim 1 --lengthscale 0.5 --given results.csv")
    assert abs(float(integral["estimate"]) - 1) < 1e-3
    assert repel("health --ready") is not None


def test_a_bare_value_is_refused_where_results_have_names(server, client, tmp_path):
    def repel(binary, words):
        command = [os.environ[binary], *words.split(), "--session=n", "--server", server.address]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert repel("REPEL_BINARY", "sample -n 2 --dim 1 --maximize a --minimize b").returncode == 0
    (tmp_path / "runs.csv").write_text("x1,a\n0.123,1\n")
    assert "bare value" in repel("REPEL_RELEASED", "sample -n 1 --given runs.csv --value a").stderr
    session = client.get_session("n")
    with pytest.raises(RepelError, match="bare value"):
        session.report([1], [0.5])
    assert len(session.points()) == 2
