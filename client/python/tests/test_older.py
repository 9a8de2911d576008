"""Today's server, made to describe itself as one that lacks some fields."""

import time
from contextlib import nullcontext
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from repel import Integer, Real, RepelError, _older, _transport
from repel.v1 import session_pb2 as pb


@pytest.fixture
def lacks(monkeypatch):
    fields = set()
    ask = _transport.ask_missing

    def disguised(channel, options):
        assert ask(channel, options) == set()
        return {f"repel.v1.{field}" for field in fields}

    monkeypatch.setattr(_transport, "ask_missing", disguised)
    return fields


def refused(call, *args, **keywords):
    with pytest.raises(RepelError, match="upgrade it") as caught:
        list(call(*args, **keywords))
    return caught.value.field


def test_a_field_that_the_server_lacks_is_not_sent(client, lacks):
    lacks |= {"Settings.goal", "Parameter.when", "Candidates.box", "GetSessionRequest.with_fit"}
    client.close()  # forgets what the server has said
    assert refused(client.create_session, [(0, 1)], id="s", goal="learn") == "session.settings.goal"
    branches = [Integer(0, 1), Real(0, 1, when={"x1": 1})]
    assert refused(client.create_session, branches, id="s") == "session.space.parameters[1].when"
    session = client.create_session([(0, 1)], id="s")  # so none was left behind
    assert refused(session.fit) == "with_fit"
    for draw in (session.draw, session.stream):
        assert refused(draw, 1, box=([0], [0.5]), candidates=[0.25]) == "candidates.box"
    assert session.info().point_count == 0

    lacks.clear()  # an upgrade
    assert session.fit().value_count == 0


def test_an_answer_does_not_outlast_a_restart(client, lacks, monkeypatch):
    client.create_session([(0, 1)], goal="learn")
    lacks.add("Settings.goal")
    later = time.monotonic() + 2
    monkeypatch.setattr(_transport, "time", SimpleNamespace(monotonic=lambda: later))
    assert refused(client.create_session, [(0, 1)], goal="learn") == "session.settings.goal"


class Failure(grpc.RpcError):
    def __init__(self, code):
        self.code, self.details, self.trailing_metadata = lambda: code, str, tuple


@pytest.mark.parametrize(("failures", "checked"), [(1, True), (100, False)])
def test_reflection_that_fails_for_a_moment_or_behind_a_proxy(
    client, monkeypatch, failures, checked
):
    errors = [Failure(grpc.StatusCode.UNAVAILABLE)] * failures

    def reflect(channel, options):
        if errors:
            raise errors.pop()
        return {"repel.v1.Settings.goal"}

    monkeypatch.setattr(_older, "_reflect", reflect)
    client.close()
    with pytest.raises(RepelError, match="upgrade it") if checked else nullcontext():
        assert client.create_session([(0, 1)], goal="learn").info().settings["goal"] == "learn"


def test_a_dispensable_field_is_left_out(client, lacks):
    lacks.add("StreamDrawsRequest.with_progress")
    client.close()
    shares = []
    assert len(client.create_session([(0, 1)]).draw(3, progress=shares.append)) == 3
    assert shares[-1] == 1


def test_the_fields_that_a_server_lacks_are_found_by_reflection(client, monkeypatch):
    own = FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    own.message_type[0].field.add(name="later")
    newer = SimpleNamespace(DESCRIPTOR=SimpleNamespace(serialized_pb=own.SerializeToString()))
    monkeypatch.setattr(_older, "pb", newer)
    monkeypatch.setattr(_older, "_own_fields", _older._own_fields.__wrapped__)  # not cached
    with grpc.insecure_channel(client._transport.addresses[0]) as channel:
        assert _older.ask_missing(channel, dict) == {"repel.v1.Session.later"}
