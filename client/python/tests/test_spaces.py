"""Levels, conditions, equalities, sparse groups, and choices that are not text."""

import enum
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import repel
from repel import AtMost, Categorical, Constraint, Integer, Levels, Real, RepelError
from repel._space import decode_space, encode_space
from repel.v1 import session_pb2 as pb

CHOICES = [True, 1, 1.0, "1", None, "None", -math.inf, (64,), (64, (0.1, "é")), [1], {"a": b"b"}]
MODELS = {
    "gamma": Real(1e-3, 1, log=True, when={"model": ["svm", "poly"]}),
    "model": Categorical(["svm", "poly", "tree"]),
    "depth": Integer(1, 4, when={"model": "tree"}),
    "prune": Categorical([None, True], when={"depth": range(3, 5)}),
    "rule": Categorical(["gini", "gain"], when={"prune": None}),
}


def failure(call, *args, **kwargs):
    with pytest.raises(RepelError) as caught:
        call(*args, **kwargs)
    return caught.value


def params(points):
    """As text, which tells 1 from 1.0 and True."""
    return [repr(point.params) for point in points]


def test_choices_come_back_as_they_went_in_also_in_another_process(client, server):
    session = client.create_session({"c": Categorical(CHOICES)})
    session.add([{"c": choice} for choice in CHOICES])
    assert session.points().x.ravel().tolist() == list(range(len(CHOICES)))
    script = (
        f"import repel; session = repel.Client({server.address!r}).get_session({session.id!r});"
        "print(ascii([point.params['c'] for point in session.points()]))"
    )
    source = Path(repel.__file__).parents[1]
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=source, text=True)
    assert printed.strip() == ascii(CHOICES)


def test_other_clients_see_plain_names():
    def sent(choices):
        return encode_space([Categorical(choices)], []).parameters[0].categorical

    assert sent(["a", "True"]) == pb.Categories(names=["a", "True"])
    assert sent(["auto", None, (1, 2)]).names == ["auto", "None", "(1, 2)"]
    assert sent(np.array([16, 32])).literals == ["16", "32"]


@pytest.mark.parametrize("pair", [[False, True], np.array([True, False])])
def test_two_bools_are_a_choice(client, pair):
    points = client.create_session({"flag": pair}).draw(2)
    assert sorted(params(points)) == ["{'flag': False}", "{'flag': True}"]


def test_exist_ok_tells_equal_choices_apart(client):
    space = {"c": Categorical([0, 1]), "x": Real(0, 1, when={"c": [1, 0]})}
    client.create_session(space, id="a")
    assert client.create_session(space, id="a", exist_ok=True).id == "a"
    other = {**space, "c": Categorical([False, True])}
    assert "another space" in str(failure(client.create_session, other, id="a", exist_ok=True))


@pytest.mark.parametrize(
    ("parameter", "words"),
    [
        (pb.Parameter(name="p"), "upgrade the client"),
        (
            pb.Parameter(name="p", categorical=pb.Categories(names=["a"], literals=["len('a')"])),
            "not all Python literals",
        ),
    ],
)
def test_a_parameter_that_cannot_be_read_is_an_error(parameter, words):
    error = failure(decode_space, pb.Space(parameters=[parameter]))
    assert error.field == "session.space.parameters[0]"
    assert words in str(error)


def test_levels_are_ordered_and_usable_in_constraints(client):
    space = {"batch": Levels([16, 32, 64, 128], log=True), "t": Levels(np.array([0.5, 1, 4]))}
    session = client.create_session(space, constraints=[Constraint({"batch": 1, "t": 16}, 80)])
    allowed = [(16, 0.5), (16, 1.0), (16, 4.0), (32, 0.5), (32, 1.0), (64, 0.5), (64, 1.0)]
    inside = session.draw(2, box=({"batch": 40}, {}))
    assert inside.x[:, 0].tolist() == [64, 64]
    drawn = sorted(tuple(p.params.values()) for p in [*inside, *session.draw(5)])
    assert repr(drawn) == repr(allowed)
    assert failure(session.draw).reason == "SPACE_EXHAUSTED"
    assert client.get_session(session.id).space == space


def test_inactive_parameters_are_absent(client):
    session = client.create_session(MODELS, seed=1, selection="max-variance")
    points = session.draw(40)
    for point in points:
        p = point.params
        assert ("gamma" in p) == (p["model"] != "tree") != ("depth" in p)
        assert ("prune" in p) == (p.get("depth", 0) > 2)
        assert ("rule" in p) == ("prune" in p and p["prune"] is None)
        assert np.isnan(point.x).tolist() == [name not in p for name in MODELS]
    assert any("rule" in point.params for point in points)
    assert client.get_session(session.id).space == MODELS


def test_inactive_parameters_may_be_left_out_or_empty(client):
    session = client.create_session(MODELS)
    svm = {"model": "svm", "gamma": 0.5}
    for empty in (None, math.nan, pd.NA):
        session.add({**dict.fromkeys(MODELS, empty), **svm})
    session.add([svm, {**svm, "depth": 3, "prune": True}])
    session.add([[0.5, 0, None, np.nan, None]])
    assert [point.params for point in session.points()] == [svm] * 6
    for lacking in ({"model": "svm"}, {"model": "tree", "depth": 3, "prune": None, "rule": None}):
        assert failure(session.add, lacking).field.startswith("points[0]")


def test_a_tuple_in_a_condition_is_one_choice_if_the_parent_has_it():
    def active_for(values):
        space = {"c": Categorical([(1, 2), 1, 2, 3]), "x": Real(0, 1, when={"c": values})}
        return decode_space(encode_space(space, []))[0]["x"].when["c"]

    assert active_for((1, 2)) == [(1, 2)]
    assert active_for([1, 2]) == [1, 2]
    assert active_for((2, 3)) == [2, 3]


def test_a_sparse_mixture(client):
    space = dict.fromkeys("abcdefgh", (0, 1))
    constraints = (Constraint(dict.fromkeys(space, 1), 1, equal=True), AtMost(3, space))
    session = client.create_session(space, constraints=constraints, seed=1)
    x = session.draw(30).x
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=0, atol=1e-12)
    assert np.count_nonzero(x, axis=1).max() == 3
    assert session.constraints == session.info().constraints == constraints


def test_a_session_says_when_it_uses_a_markov_chain(client):
    space = {f"x{i}": (0, 1) for i in range(8)}
    sliver = [Constraint({"x0": s, f"x{i}": -s}, 1e-3) for i in range(1, 8) for s in (1, -1)]
    session = client.create_session(space, constraints=sliver, seed=1)
    assert session.info().markov_chain
    assert session.draw()[0].engine == "markov-chain"
    assert not client.create_session(space).info().markov_chain


def test_a_box_limits_the_candidates(client):
    candidates, box = np.arange(11) / 10, ([0.3], [0.6])
    session = client.create_session([(0, 1)])
    points = [*session.draw(2, box=box, candidates=candidates)]
    points += session.stream(2, box=box, candidates=candidates)
    assert sorted(point.candidate_index for point in points) == [3, 4, 5, 6]


@pytest.mark.parametrize(
    "space",
    [MODELS, {"c": Categorical(CHOICES), "n": Levels([1, 5]), "t": Categorical([(1, 2), (3, 4)])}],
)
def test_points_survive_a_data_frame(client, space):
    points = client.create_session(space, seed=1, selection="max-variance").draw(30)
    copy = client.create_session(space)
    copy.add(points.to_pandas())
    assert params(copy.points()) == params(points)
    assert points[:0].to_pandas().shape == (0, len(space) + 2)


def test_rows_and_columns_of_a_data_frame_are_read_by_label(client):
    session = client.create_session({"x": (0, 1), "y": (0, 1)})
    frame = pd.DataFrame({"y": [0.9], "x": [0.1]})
    rows = frame.iloc[0], [row for _, row in frame.iterrows()], list(frame.itertuples(index=False))
    for given in (*rows, pd.Series({"a": 0.1, "b": 0.9})):  # other labels say nothing
        session.add(given)
    points = session.points()
    assert points.x.tolist() == [[0.1, 0.9]] * 4

    results = points.to_pandas().assign(value=[4.0, 3, 2, 1]).sort_values("value")
    session.report(points.ids, results["value"])
    assert session.points().values.tolist() == [4, 3, 2, 1]


def test_slips_in_constraints_are_explained(client):
    error = failure(client.create_session, [(0, 1)], constraints=Constraint({"x1": 1}, 1))
    assert "need a list" in str(error)
    with pytest.raises(TypeError, match="a count, and then"):
        AtMost(["a", "b"], 1)


def test_a_data_frame_has_ids_results_and_plain_types(client):
    space = {"on": [False, True], "n": Integer(1, 9, when={"on": True}), "value": (0, 1)}
    session = client.create_session(space)
    session.add([{"on": False, "value": 0.5}, {"on": True, "n": 2, "value": 1}], [7, np.inf])
    expected = pd.DataFrame(
        {
            "on": [False, True],
            "n": pd.array([None, 2], dtype="Int64"),
            "value": [0.5, 1],
            "value_": [7, np.nan],
            "failed": [False, True],
        },
        index=pd.Index([1, 2], name="id"),
    )
    pd.testing.assert_frame_equal(session.points().to_pandas(), expected)


@pytest.mark.parametrize(
    ("given", "field", "words"),
    [
        ([0, True], "parameters[1]", "need a Real"),
        ([None, 3], "parameters[1]", "need a Real"),
        (Categorical([1, math.nan]), "parameters[1]", "cannot be stored"),
        (Categorical(list(enum.IntEnum("E", "a b"))), "parameters[1]", "cannot be stored"),
        (Categorical([None, None]), "parameters[1]", "None"),
        (Levels(["1", "2"]), "parameters[1]", "need numbers"),
        (Levels([1, 2**53 + 1]), "parameters[1]", "too large"),
        (Levels([]), "parameters[1].levels", "at least one"),
        (Levels([0, 1], log=True), "parameters[1].levels", "positive"),
        (Real(0, 1, when="c"), "parameters[1].when", "need values by"),
        (Real(0, 1, when={"d": 1}), "parameters[1].when", "no parameter is named 'd'"),
        (Real(0, 1, when={"c": "z"}), "parameters[1].when", "'z' is not a category"),
        (Real(0, 1, when={"c": []}), "parameters[1].when", ""),
        (Integer(0, 1, when={"p": 1}), "parameters[1].when", ""),
        (AtMost(1, "p"), "at_most[0]", "list of names"),
        (AtMost(1.5, ["p"]), "at_most[0]", ""),
        (AtMost(0, ["p"]), "at_most[0]", ""),
        (Constraint({"p": "one"}, 1), "constraints[0]", ""),
        ("p*p <= 0.5", "constraints[0]", "candidates"),
    ],
)
def test_a_bad_space_is_refused_by_field(client, given, field, words):
    is_domain = field.startswith("parameters")
    space = {"c": Categorical(["a", "b"]), "p": given if is_domain else (0, 1)}
    error = failure(client.create_session, space, constraints=[] if is_domain else [given])
    assert error.reason == "INVALID_FIELD"
    assert error.field.startswith(f"session.space.{field}")
    assert words in str(error)
