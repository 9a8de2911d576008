import json
import multiprocessing
import os
import socket
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest
import trustme
from google.rpc import error_details_pb2, status_pb2

from repel import TLS, Client, RepelError, _dns, _replicas
from repel.v1 import service_pb2 as api
from repel.v1 import service_pb2_grpc
from repel.v1 import session_pb2 as pb

NAME = "repel.test:50051"
SQUARE = [(0, 1), (0, 1)]
VECTORS = json.loads((Path(__file__).parents[2] / "testdata/replica_order.json").read_bytes())
LINE = pb.Space(parameters=[pb.Parameter(name="x", real=pb.RealRange(upper=1))])


class Fake(service_pb2_grpc.SamplerServiceServicer):
    """A replica that has every session, and fails when it is told to."""

    def __init__(self):
        self.address = "127.0.0.1:0"
        self.refusal = None  # a reason
        self.ready = True
        self.calls = self.checks = 0
        self.offsets = []
        self.after_first_point = lambda: None
        self.start()

    def start(self):
        self._server = grpc.server(ThreadPoolExecutor(4))
        service_pb2_grpc.add_SamplerServiceServicer_to_server(self, self._server)
        health = {"Check": grpc.unary_unary_rpc_method_handler(self._check)}
        self._server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler("grpc.health.v1.Health", health)]
        )
        self.address = f"127.0.0.1:{self._server.add_insecure_port(self.address)}"
        self._server.start()

    def stop(self):
        self._server.stop(0).wait()

    def _check(self, request, context):
        self.checks += 1
        return b"\x08\x01" if self.ready else b"\x08\x02"

    def _refuse_if_told(self, context):
        if not self.refusal:
            return
        status = status_pb2.Status()
        status.details.add().Pack(error_details_pb2.ErrorInfo(domain="repel", reason=self.refusal))
        context.set_trailing_metadata([("grpc-status-details-bin", status.SerializeToString())])
        busy = self.refusal in ("OVERLOADED", "LIMIT_EXCEEDED")
        context.abort(grpc.StatusCode["RESOURCE_EXHAUSTED" if busy else "UNAVAILABLE"], "refused")

    def GetSession(self, request, context):
        self.calls += 1
        self._refuse_if_told(context)
        return api.GetSessionResponse(session=pb.Session(id=request.session_id, space=LINE))

    def StreamDraws(self, requests, context):
        request = next(requests)
        self.offsets.append(request.offset)
        for id in range(request.offset + 1, request.draw.count + 1):
            self._refuse_if_told(context)
            point = pb.Point(id=id, coordinates=[0.5])
            yield api.StreamDrawsResponse(points=[point], done=id == request.draw.count)
            if id == 1:
                self.after_first_point()


def in_order(replicas, session_id):
    return sorted(replicas, key=lambda r: _replicas.weight(r.address, session_id), reverse=True)


@pytest.fixture
def fakes():
    """Three replicas, in the order of the session "s"."""
    fakes = in_order([Fake(), Fake(), Fake()], "s")
    yield fakes
    for fake in fakes:
        fake.stop()


@pytest.fixture
def dns(monkeypatch):
    """The replicas that NAME resolves to, each with a port of its own."""
    replicas = []

    def getaddrinfo(host, port, **_):
        assert f"{host}:{port}" == NAME
        ports = [int(replica.address.split(":")[1]) for replica in replicas]
        if not ports:
            raise socket.gaierror(socket.EAI_NONAME, "no such name")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", p)) for p in ports]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setenv("no_grpc_proxy", ".test")
    return replicas


@pytest.fixture(params=["list", "name"])
def address(request, fakes, dns):
    dns.extend(fakes)
    return NAME if request.param == "name" else [fake.address for fake in fakes]


@pytest.fixture
def frequent_checks(monkeypatch):
    monkeypatch.setattr(_replicas, "_CHECK_EVERY", 0.01)


@pytest.fixture
def frequent_lookups(monkeypatch):
    monkeypatch.setattr(_dns, "_LOOK_UP_EVERY", 0.01)


def asked(client, fakes):
    """Makes a call about "s", and returns the replicas that it reached."""
    before = [fake.calls for fake in fakes]
    client.get_session("s")
    return [fake for fake, calls in zip(fakes, before, strict=True) if fake.calls > calls]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def is_closed(replica):
    try:
        replica.stub.GetSession(api.GetSessionRequest())
    except ValueError:
        return True
    return False


@pytest.mark.parametrize("vector", VECTORS)
def test_replicas_are_tried_in_the_order_shared_with_go(vector):
    class Unconnected:
        def __getattr__(self, _):
            return lambda *_, **__: None

    caller = Unconnected()
    pool = _replicas.Pool(sorted(vector["order"]), lambda *_: Unconnected())
    tried = []
    for _ in vector["order"]:
        replica = pool.choose(vector["session"], caller, None)
        tried.append(replica.address)
        pool.failed(replica, caller)
    assert tried == vector["order"]


def test_one_name_spreads_sessions_as_the_list_does(start_server, dns):
    dns.extend(start_server() for _ in range(3))  # with a store each, which shows who has what
    ids = [f"s{i:02}" for i in range(60)]
    with Client(NAME) as client:
        for id in ids:
            client.create_session(SQUARE, id=id)
    for server in dns:
        with Client(server.address) as one:
            held = [info.id for info in one.list_sessions()]
        assert held
        assert held == [id for id in ids if in_order(dns, id)[0] is server]


@pytest.mark.parametrize("reason", ["STORE_UNAVAILABLE", "SHUTTING_DOWN", "OVERLOADED"])
def test_a_replica_that_refuses_is_left(fakes, address, reason, monkeypatch):
    monkeypatch.setattr(_replicas, "_CHECK_EVERY", 3600)
    with Client(address, retry_for=0) as client:
        assert asked(client, fakes) == fakes[:1]
        fakes[0].refusal = reason
        assert asked(client, fakes) == fakes[:2]
        assert asked(client, fakes) == [fakes[1]]

        fakes[1].refusal = fakes[2].refusal = reason
        with pytest.raises(RepelError, match=reason):
            client.get_session("s")
        fakes[0].refusal = None
        assert fakes[0] in asked(client, fakes)


def test_a_callers_mistake_moves_nothing(fakes, address):
    fakes[0].refusal = "LIMIT_EXCEEDED"
    with Client(address) as client:
        for _ in range(2):
            with pytest.raises(RepelError, match="LIMIT_EXCEEDED"):
                client.get_session("s")


@pytest.mark.usefixtures("frequent_checks")
def test_a_replica_is_left_while_it_is_not_ready(fakes, address):
    with Client(address) as client:
        fakes[0].ready = False
        eventually(lambda: asked(client, fakes) == [fakes[1]])
        checks = fakes[0].checks
        while fakes[0].checks < checks + 3:
            assert asked(client, fakes) == [fakes[1]]
        fakes[0].ready = True
        eventually(lambda: asked(client, fakes) == [fakes[0]])


@pytest.mark.usefixtures("frequent_checks")
def test_a_replica_is_left_while_it_is_unreachable(fakes, address):
    with Client(address, retry_for=0) as client:
        assert asked(client, fakes) == [fakes[0]]
        fakes[0].stop()
        assert asked(client, fakes) == [fakes[1]]
        fakes[0].start()
        eventually(lambda: asked(client, fakes) == [fakes[0]])


def test_a_real_server_is_found_ready(server):
    with grpc.insecure_channel(server.address) as channel:
        check = channel.unary_unary(_replicas._HEALTH_CHECK)
        eventually(lambda: check(_replicas._ASK_READINESS) == _replicas._SERVING)


def test_a_stream_resumes_at_the_next_replica(fakes, address):
    fakes[0].after_first_point = lambda: setattr(fakes[0], "refusal", "STORE_UNAVAILABLE")
    with Client(address) as client:
        assert [point.id for point in client.get_session("s").stream(3)] == [1, 2, 3]
    assert [fake.offsets for fake in fakes] == [[0], [1], []]


@pytest.mark.usefixtures("frequent_lookups")
def test_the_client_follows_the_name(fakes, dns):
    dns.append(fakes[2])
    with Client(NAME) as client:
        assert asked(client, fakes) == [fakes[2]]
        dns.append(fakes[0])
        eventually(lambda: asked(client, fakes) == [fakes[0]])

        # A call outlives its replica's place in DNS, and then the channel is closed.
        leaving = client._transport.pool()._replicas[fakes[0].address]
        go_on = threading.Event()
        fakes[0].after_first_point = lambda: go_on.wait(30)
        stream = client.get_session("s").stream(2)
        assert next(stream).id == 1
        dns[:] = fakes[1:]
        eventually(lambda: asked(client, fakes) == [fakes[1]])
        go_on.set()
        assert [point.id for point in stream] == [2]
        assert fakes[1].offsets == []
        client.get_session("s")
        assert is_closed(leaving)

        dns.clear()
        for _ in range(10):
            time.sleep(0.01)
            assert asked(client, fakes) == [fakes[1]]


def test_a_failure_brings_the_lookup_forward(fakes, dns, monkeypatch):
    monkeypatch.setattr(_dns, "_LOOK_UP_EVERY", 3600)
    monkeypatch.setattr(_dns, "_LOOK_UP_IN_DOUBT", 0.01)
    dns.append(fakes[0])
    with Client(NAME) as client:
        assert asked(client, fakes) == [fakes[0]]
        dns[:] = [fakes[1]]
        fakes[0].stop()
        assert asked(client, fakes) == [fakes[1]]


@pytest.mark.parametrize(
    ("certified", "server_name", "trusted"),
    [
        ("repel.test", None, True),
        ("127.0.0.1", None, False),
        ("other.test", "other.test", True),
        ("repel.test", "other.test", False),
    ],
)
def test_tls_checks_the_name_and_not_its_address(
    start_server, dns, tmp_path, certified, server_name, trusted
):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    pem = tmp_path / "server.pem"
    authority.issue_cert(certified).private_key_and_cert_chain_pem.write_to_path(pem)
    dns.append(start_server(f"--tls-cert={pem}", f"--tls-key={pem}"))
    tls = TLS(ca=tmp_path / "ca.pem", server_name=server_name)
    with Client(NAME, tls=tls, retry_for=0) as client, pytest.raises(RepelError) as caught:
        client.get_session("a")
    assert caught.value.code.name == ("NOT_FOUND" if trusted else "UNAVAILABLE")


@pytest.mark.parametrize(
    ("target", "authority"),
    [
        (NAME, NAME),
        (f"dns:///{NAME}", NAME),
        ("repel.test", "repel.test"),
        ("proxied.invalid:1", None),
        ("LocalHost:1", None),
        ("127.0.0.1:1", None),
        ("[::1]:1", None),
        ("unix:repel.sock", None),
        ("unix:1", None),
        ("ipv4:127.0.0.1:1,127.0.0.2:1", None),
        (f"dns://127.0.0.1:1/{NAME}", None),
        ("repel.test:70000", None),
    ],
)
def test_other_targets_are_left_to_grpc(target, authority, monkeypatch):
    # Parsing opens no connection.
    monkeypatch.setenv("grpc_proxy", "http://proxy.invalid:1")
    monkeypatch.setenv("no_grpc_proxy", "localhost, .test,127.0.0.1,unix")
    name = _dns.Name.parse(target)
    assert (name and name.authority) == authority


def test_a_name_without_addresses_is_left_to_grpc(dns, fakes):
    opened = []

    def connect(*arguments):
        opened.append(arguments)
        return grpc.insecure_channel(fakes[0].address)

    pool = _replicas.Pool([NAME], connect)
    pool.choose("s", connect, None)
    pool.close()
    assert opened == [(NAME, None)]


def test_a_forked_child_has_channels_of_its_own(fakes, address, monkeypatch):
    with Client(address) as client:
        assert asked(client, fakes) == [fakes[0]]
        parents = client._transport.pool()._replicas[fakes[0].address]
        with monkeypatch.context() as child:
            child.setattr(os, "getpid", lambda: -1)
            assert asked(client, fakes) == [fakes[0]]
            client.close()
        assert not is_closed(parents)


def test_a_spawned_worker_goes_to_the_same_replica(fakes):
    spawn = multiprocessing.get_context("spawn")
    with Client([f.address for f in fakes]) as client, ProcessPoolExecutor(1, spawn) as workers:
        client.get_session("s")
        assert workers.submit(client.get_session, "s").result().id == "s"
    assert [fake.calls for fake in fakes] == [2, 0, 0]
