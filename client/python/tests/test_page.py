"""Importances, and the page."""

import html
import re

import numpy as np
import pytest

from repel import Categorical, Client, Real, RepelError


def test_importances_go_by_name_and_by_outcome(client):
    space = {"big": Real(0, 1), "ripple": Real(0, 1), "fixed": Real(2, 2)}
    session = client.create_session(space, goal={"y": "maximize", "noise": "minimize"}, seed=1)
    batch = session.draw(40)
    assert session.fit().outcomes["y"].importances is None
    y = 10 * batch.x[:, 0] + 0.3 * np.sin(12 * batch.x[:, 1])
    session.report(batch.ids, {"y": y, "noise": np.random.default_rng(0).random(40)})
    fit = session.fit()
    expected = {"big": 0.995, "ripple": 0.005, "fixed": 0}
    assert fit.outcomes["y"].importances == pytest.approx(expected, abs=0.005)
    assert fit.outcomes["noise"].importances is None
    assert fit.importances is None


def test_the_page_as_a_file_as_text_and_in_a_notebook(client, tmp_path):
    session = client.create_session({"base": Categorical(['Et₃N "dry"', "<b>"])}, goal="maximize")
    session.add([{"base": 'Et₃N "dry"'}, {"base": "<b>"}], [2, 1])
    path = tmp_path / "page.html"
    assert session.to_html(path, title="Week 3", value_name="yield") is None
    page = path.read_text(encoding="utf-8")
    assert "<h1>Week 3</h1>" in page
    assert "maximize yield" in page
    assert "Et₃N" in page

    framed = re.fullmatch(r'<iframe [^<>]* srcdoc="([^"<>]*)"></iframe>', session._repr_html_())
    assert "allow-same-origin" not in framed[0]
    assert html.unescape(framed[1]).split("<h1>")[1] == session.to_html().split("<h1>")[1]

    client.delete_session(session.id)
    with pytest.raises(RepelError) as caught:
        session.to_html(path)
    assert caught.value.reason == "SESSION_NOT_FOUND"
    assert path.read_text(encoding="utf-8") == page
    assert "no such session" in session._repr_html_()


def test_a_page_may_be_larger_than_a_reply(client):
    session = client.create_session([(0, 1)] * 60)
    session.add(np.random.default_rng(0).random((4000, 60)))
    assert len(session.to_html()) > 4 << 20


def test_a_page_comes_from_the_replica_that_is_up(start_server):
    dead, alive = start_server(), start_server()
    dead.kill()
    with Client([dead.address, alive.address]) as client:
        for name in "abcdef":
            client.create_session([(0, 1)], id=name)
    for name in "abcdef":
        with Client(alive.address) as direct, Client([dead.address, alive.address]) as client:
            session = direct.get_session(name)
            session._transport = client._transport  # which has not met the dead one yet
            assert f"<h1>{name}</h1>" in session.to_html()
