import pickle
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

import repel
from repel import Categorical, Constraint, Gaussian, Integer, Kernel, Real, RepelError

SQUARE = [(0, 1), (0, 1)]
MIXED = {
    "lr": Real(1e-5, 1e-1, log=True),
    "x": Real(-2.71828, 0.31415),
    "p": Real(0.8, 1, step=0.1),
    "depth": Integer(2, 10, step=2),
    "width": Integer(1, 512, log=True),
    "act": Categorical(["relu", "tanh", "=1+1"]),
}


def failure(call, *args, **kwargs):
    with pytest.raises(RepelError) as caught:
        call(*args, **kwargs)
    return caught.value


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_few_points_have_the_right_shape(client, count, dim):
    session = client.create_session([(0, 1)] * dim)
    points = session.draw(count)
    assert np.asarray(points).shape == (count, dim)
    assert points.ids.tolist() == list(range(1, count + 1))
    assert len(list(session.stream(count))) == count
    assert session.predict(points).variance.shape == (count,)


def test_params_have_the_types_of_their_parameters(client):
    session = client.create_session(MIXED, seed=1)
    points = session.draw(40)
    for point in points:
        assert [type(v) for v in point.params.values()] == [float, float, float, int, int, str]
        assert 1e-5 <= point.params["lr"] <= 1e-1
        assert point.params["depth"] in (2, 4, 6, 8, 10)
        assert point.params["act"] == MIXED["act"].names[int(point.x[5])]
        assert point.engine == "thinning"
        assert point.variance > 0
    assert 1e-4 < np.median(points.x[:, 0]) < 1e-2
    assert client.get_session(session.id).space == MIXED
    assert list(points[-2:]) == [points[38], points[39]]
    assert list(pickle.loads(pickle.dumps(points))) == list(points)


def test_one_draw_many_draws_and_a_stream_agree(client):
    whole, singles, stream = (client.create_session(MIXED, seed=7) for _ in range(3))
    expected = list(whole.draw(200))
    assert [singles.draw()[0] for _ in range(200)] == expected
    assert list(stream.stream(200)) == expected
    assert list(stream.points()) == expected


def test_threads_share_a_session(client):
    alone, shared = (client.create_session([(0, 1)] * 4, seed=3) for _ in range(2))
    with ThreadPoolExecutor(8) as pool:
        drawn = np.vstack([p.x for p in pool.map(shared.draw, [1] * 800)])
    assert sorted(drawn.tolist()) == sorted(alone.draw(800).x.tolist())


def test_add_report_remove(client):
    session = client.create_session({"n": Integer(1, 5), "act": Categorical(["a", "b"])})
    ids = session.add([{"act": "b", "n": 9, "note": "ignored"}, {"n": 2, "act": "a"}], [1.5, None])
    (third,) = session.add([3, 1])
    session.report(ids[1], 0.0)
    assert [(p.params, p.value, p.engine) for p in session.points()] == [
        ({"n": 9, "act": "b"}, 1.5, None),
        ({"n": 2, "act": "a"}, 0.0, None),
        ({"n": 3, "act": "b"}, None, None),
    ]
    session.remove(ids)
    assert failure(session.remove, ids[0]).reason == "POINT_NOT_FOUND"
    assert session.points().ids.tolist() == [third]


def test_a_data_frame_is_read_by_name(client):
    class Frame(list):
        columns = ("loss", "b", "a")

        def __getitem__(self, name):
            return [row[self.columns.index(name)] for row in self]

    session = client.create_session({"a": (0, 1), "b": (0, 1)})
    session.add(Frame([(9, 0.2, 0.1), (9, 0.4, 0.3)]))
    assert session.points().x.tolist() == [[0.1, 0.2], [0.3, 0.4]]


def test_points_of_one_session_go_into_another_by_name(client):
    points = client.create_session(MIXED).draw(3)
    session = client.create_session(dict(reversed(MIXED.items())))
    for given in (points, list(points), *points):
        session.add(given)
    assert session.points().x[:, ::-1].tolist() == points.x.tolist() * 3


def test_constraints_hold(client):
    space = {f"w{i}": (0, 1) for i in range(10)}
    limit = Constraint(dict.fromkeys(space, 1), 1)
    session = client.create_session(space, constraints=[limit])
    assert session.draw(20).x.sum(axis=1).max() <= 1
    assert session.constraints == (limit,)


def test_box(client):
    session = client.create_session({"x": (0, 10), "act": Categorical(["a", "b", "c"])}, seed=1)
    points = session.draw(30, box=({"x": 8}, {"act": "b"}))
    assert points.x[:, 0].min() >= 8
    assert {p.params["act"] for p in points} == {"a", "b"}
    assert session.draw(5, box=np.array([[1, 2], [2, 2]])).x[:, 1].tolist() == [2] * 5


def test_candidates_without_weight_are_passed_over(client):
    candidates = np.random.default_rng(0).random((20, 2))
    session = client.create_session(SQUARE)
    points = session.draw(10, candidates=candidates, weights=np.arange(20) % 2)
    indices = [p.candidate_index for p in points]
    assert sorted(indices) == list(range(1, 20, 2))
    assert points.x.tolist() == candidates[indices].tolist()


@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": Kernel("product-matern32", [0.2, 0.4], variance=3), "noise": 0.01},
        {"kernel": Kernel("se", matrix=[[0.1, 0.05], [0.05, 0.2]]), "engine": "thinning"},
        {"kernel": Kernel("nystrom", [0.3], rank=16, base="product-matern52")},
        {"kernel": Kernel("fourier", [0.3], rank=16)},
        {"kernel": Kernel("polynomial", degree=2)},
        {"selection": "joint", "sweeps": 2},
        {"selection": "max-variance", "best_of": 8},
        {"selection": "min-error"},
        {"engine": "inverse-cdf"},
        {"quality": [Gaussian([0.2, 0.7], [0.1], 2.0)]},
        {"quality": "wsabi"},
    ],
)
def test_settings_reach_the_server(client, settings):
    created = client.create_session(SQUARE, seed=1, **settings)
    updated = client.create_session(SQUARE, seed=1)
    for info in (created.info(), updated.update(**settings)):
        assert {key: info.settings[key] for key in settings} == settings
        approximate = info.resolved_kernel.family in ("nystrom", "fourier")
        assert (info.approximation_error is not None) == approximate
    assert list(created.draw(4)) == list(updated.draw(4))


def test_update_replaces_only_what_it_names(client):
    session = client.create_session(SQUARE, kernel="matern32", noise=0.1, quality="wsabi")
    session.draw(3)
    info = session.update(noise=0, quality=None)
    assert (info.settings["noise"], info.settings["quality"]) == (0, None)
    assert (info.resolved_kernel.family, info.point_count) == ("matern32", 3)
    assert session.update() == info
    with pytest.raises(TypeError, match="lengthscale"):
        session.update(lengthscale=0.3)


def test_saturation_is_reported(client):
    session = client.create_session([(0, 1)], kernel=Kernel("se", 1), seed=1)
    assert not session.draw(2).saturated
    assert session.draw(48).saturated
    assert session.info().saturated
    assert len(np.unique(session.points().x)) == 50


def test_sessions_are_listed_across_pages(client):
    ids = [f"s{i:03}" for i in range(120)]
    for name in ids:
        client.create_session(SQUARE, id=name, seed=2**64 - 1)
    assert [(s.id, s.seed) for s in client.list_sessions()] == [(i, 2**64 - 1) for i in ids]
    client.delete_session("s000")
    assert failure(client.get_session, "s000").reason == "SESSION_NOT_FOUND"


def test_exist_ok_needs_the_same_space(client):
    client.create_session(MIXED, id="a").draw(2)
    assert client.create_session(MIXED, id="a", exist_ok=True).info().point_count == 2
    assert failure(client.create_session, MIXED, id="a").reason == "SESSION_EXISTS"
    for other in (SQUARE, dict(reversed(MIXED.items()))):
        assert "another space" in str(failure(client.create_session, other, id="a", exist_ok=True))


def test_a_request_id_makes_a_change_once(client):
    session = client.create_session(SQUARE)
    assert list(session.draw(3, request_id="r")) == list(session.draw(3, request_id="r"))
    assert failure(session.draw, 4, request_id="r").reason == "REQUEST_ID_REUSED"
    assert session.info().point_count == 3


def test_an_error_carries_the_reason_through_a_pickle(client):
    session = client.create_session([Integer(6, 7), Integer(1, 2)])
    error = pickle.loads(pickle.dumps(failure(session.draw, 5, request_id="r")))
    assert (error.code, error.reason) == (grpc.StatusCode.FAILED_PRECONDITION, "SPACE_EXHAUSTED")
    assert (error.metadata["remaining"], error.request_id) == ("4", "r")
    assert "4 remain" in str(error)
    assert failure(list, session.stream(5)).reason == "SPACE_EXHAUSTED"
    assert len(session.points()) == 0


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"space": [(1, 0)]}, "space.parameters[0]"),
        ({"space": [(0, 1), (0, np.nan)]}, "space.parameters[1]"),
        ({"space": [Real(0, 1, log=True)]}, "space.parameters[0]"),
        ({"space": [Integer(0, 1.5)]}, "space.parameters[0]"),
        ({"space": [Integer(0, np.inf)]}, "space.parameters[0]"),
        ({"space": [Categorical("abc")]}, "space.parameters[0]"),
        ({"space": [Categorical([16, object()])]}, "space.parameters[0]"),
        ({"space": [["0", "1"]]}, "space.parameters[0]"),
        ({"kernel": Kernel("se", [1, 2, 3])}, "settings.kernel.lengthscales"),
        ({"kernel": Kernel(variance=0)}, "settings.kernel.variance"),
        ({"kernel": "rbf"}, "settings.kernel.family"),
        ({"selection": "best"}, "settings.selection"),
        ({"noise": -1}, "settings.noise"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_session_is_refused_by_field(client, arguments, field):
    error = failure(client.create_session, **{"space": SQUARE, **arguments})
    assert error.reason == "INVALID_FIELD"
    assert error.field.startswith(f"session.{field}")
    assert client.list_sessions() == []


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda s: s.add([[1, 2, 3]]), "points"),
        (lambda s: s.add([[0, 0], [np.inf, 0]]), "points[1].coordinates"),
        (lambda s: s.add({"x1": 0}), "points[0]"),
        (lambda s: s.add([0, 0], [1, 2]), "values"),
        (lambda s: s.draw(-1), "count"),
        (lambda s: s.draw(weights=[1]), "candidates.weights"),
        (lambda s: s.draw(candidates=[]), "candidates.locations"),
        (lambda s: s.draw(box=({"y": 0}, {})), "box.lower"),
        (lambda s: s.remove(1.5), "point_ids"),
    ],
)
def test_a_bad_call_is_refused_by_field(client, call, field):
    session = client.create_session(SQUARE)
    error = failure(call, session)
    assert (error.reason, error.field) == ("INVALID_FIELD", field)
    assert len(session.points()) == 0


def test_more_than_4_mib_is_drawn_added_and_listed(client):
    space = [(0, 1)] * 1000
    session = client.create_session(space, seed=1)
    points = session.draw(600)
    assert points.x.nbytes > 4 << 20
    assert np.array_equal(session.points(), points)
    copy = client.create_session(space)
    assert copy.add(points).tolist() == list(range(1, 601))
    assert np.array_equal(copy.points(), points)


def test_more_than_4_mib_is_predicted(client):
    session = client.create_session([(0, 1)], kernel=Kernel("se", 0.2), noise=0.25)
    session.add(0.5, 2.0)
    x = np.linspace(0, 1, 300_000)
    k = np.exp(-0.5 * ((x - 0.5) / 0.2) ** 2)
    mean, variance = session.predict(x)
    np.testing.assert_allclose(mean, 2 * k / 1.25, atol=1e-12)
    np.testing.assert_allclose(variance, 1.25 - k**2 / 1.25, atol=1e-12)


def test_an_add_in_parts_is_completed_by_a_repeat(client, monkeypatch):
    monkeypatch.setattr(repel._session, "REQUEST_ROWS", 4)
    session = client.create_session([(0, 1)])
    x = np.linspace(0, 1, 10)
    error = failure(session.add, np.where(np.arange(10) == 9, np.nan, x))
    assert error.field == "points[9].coordinates"
    assert session.add(x, request_id=error.request_id).tolist() == list(range(1, 11))
    assert session.points().x.ravel().tolist() == x.tolist()
