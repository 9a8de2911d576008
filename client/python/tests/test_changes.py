"""Descriptors, spaces that change, labels, and copies of a session."""

import io
import os
import pickle
import subprocess
from copy import copy as shallow_copy
from datetime import timedelta

import numpy as np
import pandas
import pytest

from repel import Categorical, Constraint, Integer, Levels, Real, RepelError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE = {"t": Real(60, 120), "s": Categorical(["a", "b"])}


def refused(call, *args, **keywords):
    with pytest.raises(RepelError) as caught:
        call(*args, **keywords)
    return caught.value


TABLE = pandas.DataFrame({"name": ["c", "b", "a"], "u": [9, 2, 1], "v": [0.0, 0.5, 0.25]})


@pytest.mark.parametrize(
    "given",
    [
        TABLE,
        TABLE.set_index("name"),
        TABLE[["u", "name", "v"]].astype(str),
        pandas.read_csv(io.StringIO(TABLE.to_csv())),
        pandas.concat([TABLE, TABLE]),
        {"b": [2, 0.5], "a": (1, 0.25)},
        {"a": {"u": 1, "v": 0.25}, "b": {"v": 0.5, "u": 2}},
        np.array([[1, 0.25], [2, 0.5]]),
    ],
)
def test_descriptors_in_the_forms_that_users_have(client, given):
    domain = Categorical(["a", "b"], descriptors=given)
    assert domain.descriptors == ((1, 0.25), (2, 0.5))
    assert client.create_session({"s": domain}).info().space == {"s": domain}


def test_descriptors_of_numbered_choices_go_by_their_column():
    table = pandas.DataFrame({"batch": [2, 0, 1], "u": [30, 10, 20]})
    assert Categorical([0, 1, 2], descriptors=table).descriptors == ((10,), (20,), (30,))


def test_useless_descriptors_are_left_out_and_missing_ones_refused():
    table = TABLE.assign(smiles="CCO", same=[0, 1, 1], gap=[1, np.nan, 2])
    with pytest.warns(UserWarning, match="left out") as warned:
        assert Categorical(["a", "b"], descriptors=table).descriptors == ((1, 0.25), (2, 0.5))
    assert [str(w.message).split(": ")[1] for w in warned] == ["'smiles', 'gap'", "'same'"]
    assert warned[0].filename == __file__
    for given, words in [
        (TABLE[:2], "no row for 'a'"),
        (pandas.concat([TABLE, TABLE.assign(u=7)]), "rows that differ"),
        ([[1], [1]], "no column"),
        ("ligands.csv", "need a data frame"),
    ]:
        assert words in str(refused(Categorical, ["a", "b"], descriptors=given))


@pytest.mark.parametrize("method", ["draw", "stream"])
def test_a_plate_without_some_choices(client, method):
    session = client.create_session(SPACE | {"n": Levels([1, 2, 4]), "x": (0, 1)})
    options = {"same": ["t", "n"], "exclude": {"s": "a", "n": [1, 4]}, "labels": {"plate": 7}}
    points = list(getattr(session, method)(40, **options))
    assert {(p.params["t"], p.params["s"], p.params["n"], p.labels["plate"]) for p in points} == {
        (points[0].params["t"], "b", 2, "7")
    }
    assert refused(session.draw, exclude={"s": ["z"]}).field == "exclude"
    assert refused(session.draw, exclude={"s": ["a", "b"]}).field == "exclude[0]"
    assert refused(session.draw, same=["y"]).field == "same[0]"
    assert refused(session.draw, labels={"plate": ["P1"]}).field == "labels"


def test_a_worker_follows_a_space_that_only_grows(client):
    owner = client.create_session(SPACE, seed=1)
    worker = pickle.loads(pickle.dumps(owner))
    stream = worker.stream(3000)
    next(stream)
    owner.update(space={"t": Real(60, 160), "s": Categorical(["a", "b", "c"])})
    assert len(list(stream)) == 2999
    batch = worker.draw(30)
    assert worker.space == owner.space
    assert {p.params["s"] for p in batch} == {"a", "b", "c"}
    assert list(batch) == list(owner.points()[-30:])


@pytest.mark.parametrize(
    "space",
    [
        {"t": SPACE["t"], "s": Categorical(["c", "a", "b"])},
        {"s": SPACE["s"], "t": SPACE["t"]},
        SPACE | {"n": Integer(1, 3)},
    ],
)
def test_a_worker_that_could_misread_is_stopped_but_can_report(client, space):
    owner = client.create_session(SPACE, goal="maximize")
    worker = client.get_session(owner.id)
    point = worker.draw(request_id="monday")[0]
    earlier = {"n": 2} if "n" in space else {}
    owner.update(space=space, earlier=earlier)
    worker.report(point.id, 5)
    for call in (worker.draw, worker.points, worker.best, worker.fit, lambda: worker.add(point.x)):
        assert refused(call).reason == "SPACE_CHANGED"
    assert refused(worker.update, constraints=[Constraint({"t": 1}, 99)]).reason == "SPACE_CHANGED"
    again = client.get_session(owner.id)
    assert (
        again.best().params == again.draw(request_id="monday")[0].params == point.params | earlier
    )
    assert len(again.points()) == 1


def test_assigning_a_space_changes_only_the_view_of_one_object(client):
    session = client.create_session(SPACE, constraints=[Constraint({"t": 1}, 70)])
    view = shallow_copy(session)
    view.space = {"heat": SPACE["t"], "s": Categorical(["x", "y"])}
    view.constraints = ()
    view.add({"heat": 65, "s": "y"})
    assert (view.points()[0].params, view.constraints) == ({"heat": 65, "s": "y"}, ())
    assert session.points()[0].params == {"t": 65, "s": "b"}
    assert session.constraints == view.info().constraints != ()


def test_constraints_change_alone_and_a_refusal_changes_nothing(client):
    session = client.create_session(SPACE)
    session.add({"t": 110, "s": "a"})
    session.update(constraints=[Constraint({"t": 1}, 70)], labels={"owner": "lab 2"})
    assert session.draw(20).x[:, 0].max() <= 70
    error = refused(session.update, space=SPACE | {"s": Categorical(["b", "c"])})
    assert 'must keep "a"' in str(error)
    assert (session.space, session.info().labels) == (SPACE, {"owner": "lab 2"})
    assert session.update(constraints=[], labels={"owner": None}).labels == {}
    assert session.draw(20).x[:, 0].max() > 70


ODD = {"x": Real(0, 1), "c": Categorical([(64, 64), None, "=1", "7", True])}


def campaign(client, **settings):
    """Returns a session with results, failures, runs that are still going, and labels."""
    session = client.create_session(ODD, seed=1, selection="latin", **settings)
    batch = session.draw(10, labels={"plate": "=P1"})
    session.label(batch.ids[:2], {"note": ['a, "b"', None]})
    values = [1.5, np.nan, 3, 4, np.nan, 6]
    session.report(batch.ids[:6], {"y": values, "z": values} if settings else values)
    return session


def record(session, *more):
    fields = ("params", "value", "results", "failed", "labels", *more)
    return [[getattr(p, name) for name in fields] for p in session.points()]


def read_csv(text):
    return pandas.read_csv(io.StringIO(text))


@pytest.mark.parametrize("settings", [{}, {"goal": {"y": "maximize", "z": "minimize"}}])
def test_nothing_is_lost_in_a_copy(client, server, tmp_path, settings):
    def command(*words):
        flags = [*words[:1], "--server", server.address, "--session", *words[1:]]
        return subprocess.check_output([os.environ["REPEL_BINARY"], *flags], text=True)

    old = campaign(client, **settings)
    points, saved = old.points(), old.points().to_pandas().to_csv()
    assert points.failed.sum() == 2
    copies = [client.create_session(ODD, **settings) for _ in range(5)]
    copies[0].add(points, points.results or points.values)
    copies[1].add(read_csv(command("points", old.id)))
    (tmp_path / "points.json").write_text(command("points", old.id, "--format=json"))
    command("sample", copies[2].id, "-n0", "--given", tmp_path / "points.json")
    for copy in copies[:3]:
        assert record(copy, "create_time", "report_time") == record(
            old, "create_time", "report_time"
        )
    copies[3].add(read_csv(saved), read_csv(saved))
    (tmp_path / "saved.csv").write_text(saved)
    command("sample", copies[4].id, "-n0", "--given", tmp_path / "saved.csv")
    assert record(copies[3]) == record(copies[4]) == record(old)


def test_blank_rows_of_an_exported_frame_keep_running(client):
    session = campaign(client)
    frame = read_csv(session.points().to_pandas().to_csv()).iloc[::-1]
    frame.loc[frame.id == 7, "value"] = 70
    frame.loc[frame.id == 8, "failed"] = True
    session.report(session.points().ids, frame)
    last = session.points()[6:]
    assert [(p.value, p.failed) for p in last] == [(70, False), (None, True), *[(None, False)] * 2]


def test_the_settings_of_a_session_make_the_same_first_design(client):
    first = client.create_session(SPACE, goal="maximize", fail_after=60, seed=1)
    second = client.create_session(SPACE, seed=1, **first.info().settings)
    assert second.info().settings == first.info().settings
    assert list(second.draw(8)) == list(first.draw(8))
    assert first.points()[0].engine == "annealing"


def test_a_stale_box_has_the_new_bounds_where_it_is_open(client):
    owner = client.create_session({"x": (0, 1), "t": (0, 1)}, goal="maximize", seed=1)
    workers = [client.get_session(owner.id) for _ in range(3)]
    owner.update(space={"x": (0, 10), "t": (0, 1)})
    owner.add([[0.5, 0], [8, 0]], [1, 100])
    box = ({"t": 0}, {"t": 0})
    assert workers[0].best(box=box).value == 100
    assert workers[1].draw(3, box=box).x[:, 0].max() > 1
    assert max(p.x[0] for p in workers[2].stream(3, box=box)) > 1


def test_a_constant_does_not_move_and_earlier_is_said_once(client):
    session = client.create_session({"x": (0, 1), "t": (5, 5)})
    session.draw()
    with pytest.raises(RepelError, match="point 1 was run at another"):
        session.update(space={"x": (0, 1), "t": (7, 7)})
    more = session.space | {"p": (0, 9)}
    for _ in range(2):
        session.update(space=more, earlier={"p": 2})
    with pytest.raises(RepelError, match="too late"):
        session.update(space=more, earlier={"p": 3})


def test_series_go_by_id_and_results_are_not_dropped_in_silence(client):
    old, new = campaign(client), client.create_session(ODD)
    frame = old.points().to_pandas()
    new.add(frame.iloc[::-1], frame.value)
    assert record(new) == record(old)[::-1]
    old.label(frame.index, {"x": frame.x.astype(str).iloc[::-1]})
    assert all(float(p.labels["x"]) == p.params["x"] for p in old.points())
    for points in (frame, old.points()):
        with pytest.warns(UserWarning, match="results are left out"):
            new.add(points)


@pytest.mark.parametrize("settings", [{}, {"goal": {"value": "maximize", "z": "minimize"}}])
def test_an_expired_run_stays_so_in_a_table_until_it_has_a_result(client, server, settings):
    def printed():
        words = ["points", "--server", server.address, "--session", old.id]
        text = subprocess.check_output([os.environ["REPEL_BINARY"], *words], text=True)
        return pandas.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)

    old = client.create_session(ODD, fail_after=timedelta(microseconds=1), **settings)
    old.draw(2, labels={"code": "007"})
    copies = [client.create_session(ODD, **settings) for _ in range(2)]
    copies[0].add(printed())
    copies[1].add(old.points(), old.points().results or old.points().values)
    for copy in copies:
        assert record(copy, "expired", "report_time") == record(old, "expired", "report_time")
    frame = old.points().to_pandas()
    frame.loc[2, "value"] = 80
    old.report(frame.index, frame)
    assert [(p.failed, p.expired) for p in old.points()] == [(True, True), (False, False)]
