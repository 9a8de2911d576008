"""Runs the blocks of docs/recipes.md, and checks what the page says of them."""

import os
import re
import subprocess
from pathlib import Path

import pandas

PAGE = (Path(__file__).parents[3] / "docs" / "recipes.md").read_text()


def blocks(language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


def test_from_python(command_on_path, capsys):
    names = {}
    exec(blocks("python"), names)
    with names["client"]:
        plates = names["plates"].points().to_pandas()
        assert list(plates.groupby("label:plate").temp.nunique()) == [1] * 4
        assert "XPhos" not in set(plates.ligand[:24])
        assert plates.value[24:].mean() > plates.value[:6].mean() + 10
        assert list(plates.substrate) == ["bromide"] * 24 + ["chloride"] * 4
        assert names["untried"].mean[1] > names["untried"].mean[0] + 5
        assert abs(names["alike"].best().params["temp"] - 130) < 6
    assert capsys.readouterr().out.endswith("True\nFalse\n")


def test_from_the_command_line(command_on_path, start_server, tmp_path):
    script = blocks("sh").replace("127.0.0.1:50051", start_server().address)
    env = {"PATH": os.environ["PATH"]}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"warning" not in done.stderr
    first, second, old, new, wider, sessions = (
        pandas.read_csv(tmp_path / f"{name}.csv")
        for name in ("plate1", "plate2", "last-year", "chloride", "wider", "sessions")
    )
    assert (first.temp.nunique(), second.temp.nunique(), set(second.plate)) == (1, 1, {"P2"})
    assert "XPhos" not in set(first.ligand)
    assert (len(old), old["yield"].count()) == (12, 6)
    assert (set(new.substrate), list(new.id)) == ({"chloride"}, [13, 14, 15, 16])
    assert wider.temp.max() > 120
    assert sessions[["id", "point_count"]].to_numpy().tolist() == [
        ["coupling", 24],
        ["this-year", 16],
    ]
