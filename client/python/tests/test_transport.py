import pickle
import socket
import threading
from contextlib import suppress

import grpc
import numpy as np
import pytest
import trustme

import repel
from repel import TLS, Client, Kernel, RepelError, _transport
from repel._transport import Attempts

SQUARE = [(0, 1), (0, 1)]
TOKEN = "0123456789abcdef0123456789abcdef"


class Relay:
    """Forwards connections to a test's server, and can break one mid-reply, or fall silent."""

    def __init__(self, server):
        host, port = server.address.split(":")
        self._server = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.cut_after = None  # bytes from the server
        self.cuts = 0
        self.frozen = False
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(self._server)
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, from_server):
        with source, suppress(OSError):
            while data := source.recv(1 << 16):
                if self.frozen:
                    continue
                if from_server and self.cut_after is not None:
                    self.cut_after -= len(data)
                    if self.cut_after < 0:
                        self.cut_after = None
                        self.cuts += 1
                        break
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def relay(server):
    relay = Relay(server)
    yield relay
    relay.close()


def test_a_draw_whose_reply_is_lost_is_made_once(client, relay):
    expected = client.create_session(SQUARE, seed=1).draw(100)
    session = Client(relay.address).create_session(SQUARE, seed=1)
    relay.cut_after = 1000
    assert list(session.draw(100)) == list(expected)
    assert relay.cuts == 1
    assert session.info().point_count == 100


def test_a_broken_stream_is_resumed(client, relay):
    space = [(0, 1)] * 1000
    expected = client.create_session(space, seed=1).draw(700)
    session = Client(relay.address).create_session(space, seed=1)
    relay.cut_after = 5_000_000  # beyond the largest chunk
    assert np.array_equal([p.x for p in session.stream(700)], expected)
    assert relay.cuts == 1
    assert session.info().point_count == 700


def test_a_frozen_server_is_noticed_by_the_pings(relay, monkeypatch):
    # Our waits shrink a hundredfold. One that is left to gRPC's default outlasts the call.
    options = [
        (key, value // 100 if key.endswith(("time_ms", "timeout_ms")) else value)
        for key, value in _transport._CHANNEL_OPTIONS
    ]
    monkeypatch.setattr(_transport, "_CHANNEL_OPTIONS", options)
    with Client(relay.address, timeout=30, retry_for=0) as client:
        client.list_sessions()
        relay.frozen = True
        with pytest.raises(RepelError) as caught:
            client.list_sessions()
    assert caught.value.code == grpc.StatusCode.UNAVAILABLE


def test_a_draw_waits_out_a_restart(client, start_server, tmp_path):
    expected = client.create_session(SQUARE, seed=1).draw(60)
    server = start_server(store=tmp_path / "repel.db")
    session = Client(server.address).create_session(SQUARE, seed=1)
    first = session.draw(30, request_id="first")
    server.kill()
    restart = threading.Timer(0.3, server.start)
    restart.start()
    try:
        second = session.draw(30)
    finally:
        restart.join()
    assert [*first, *second] == list(expected)
    assert list(session.draw(30, request_id="first")) == list(first)


def test_a_draw_that_timed_out_is_delivered_once(client, server):
    session = client.create_session([(0, 1)] * 10, kernel=Kernel("se", 0.6), seed=1)
    hasty = pickle.loads(pickle.dumps(session))
    hasty._transport.timeout = 0.005
    with pytest.raises(RepelError) as caught:
        hasty.draw(2000)
    assert caught.value.code == grpc.StatusCode.DEADLINE_EXCEEDED
    points = session.draw(2000, request_id=caught.value.request_id)
    assert points.ids.tolist() == session.points().ids.tolist() == list(range(1, 2001))


@pytest.mark.parametrize(("timeout", "code"), [(0.0, "DEADLINE_EXCEEDED"), (60.0, "CANCELLED")])
def test_a_reset_at_the_deadline_is_a_timeout(client, timeout, code):
    class Reset(grpc.RpcError):
        def code(self):
            return grpc.StatusCode.CANCELLED

        def details(self):
            return "RST_STREAM"

        def trailing_metadata(self):
            return ()

    transport = pickle.loads(pickle.dumps(client))._transport
    transport.timeout = timeout
    with pytest.raises(RepelError) as caught:
        Attempts(transport, "s", "r").failed(Reset())
    assert (caught.value.code.name, caught.value.request_id) == (code, "r")


def test_calls_fail_over_without_waiting(client, server, start_server):
    dead = start_server()
    dead.kill()
    for addresses in ([dead.address, server.address], [server.address, dead.address]):
        session = Client(addresses, retry_for=0).create_session(SQUARE)
        assert len(session.draw(2)) == len(list(session.stream(2))) == 2


def test_retries_end(start_server):
    dead = start_server()
    dead.kill()
    for client in (Client(dead.address, retry_for=0.2), Client(dead.address, timeout=0.2)):
        with pytest.raises(RepelError) as caught:
            client.delete_session("a", request_id="r")
        assert (caught.value.reason, caught.value.request_id) == ("", "r")


@pytest.fixture
def pki(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name in ("server", "client"):
        leaf = authority.issue_cert(f"{name}.test")
        leaf.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        leaf.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    (tmp_path / "tokens").write_text(f"lab {TOKEN}\nother {TOKEN[::-1]}\n")
    return tmp_path


def refusal(address, **options):
    with pytest.raises(RepelError) as caught:
        Client(address, retry_for=0, **options).get_session("a")
    return caught.value.reason or caught.value.code.name


def test_tls_and_tokens(start_server, pki):
    server = start_server(
        f"--tls-cert={pki}/server.pem",
        f"--tls-key={pki}/server.key",
        f"--tenants-file={pki}/tokens",
    )
    tls = TLS(ca=pki / "ca.pem", server_name="server.test")
    client = pickle.loads(pickle.dumps(Client(server.address, tls=tls, token=TOKEN)))
    assert len(list(client.create_session(SQUARE, id="a").stream(2))) == 2
    assert TOKEN not in repr(client)

    assert refusal(server.address, tls=tls) == "UNAUTHENTICATED"
    assert refusal(server.address, tls=tls, token="wrong") == "UNAUTHENTICATED"
    assert refusal(server.address, tls=tls, token=TOKEN[::-1]) == "SESSION_NOT_FOUND"
    for wrong in (TLS(ca=pki / "other-ca.pem", server_name="server.test"), TLS(ca=tls.ca), None):
        assert refusal(server.address, tls=wrong, token=TOKEN) == "UNAVAILABLE"


def test_mutual_tls(start_server, pki):
    server = start_server(
        f"--tls-cert={pki}/server.pem",
        f"--tls-key={pki}/server.key",
        f"--tls-client-ca={pki}/ca.pem",
    )
    tls = TLS(pki / "ca.pem", pki / "client.pem", pki / "client.key", "server.test")
    assert Client(server.address, tls=tls).list_sessions() == []
    assert refusal(server.address, tls=TLS(tls.ca, server_name="server.test")) == "UNAVAILABLE"


@pytest.fixture
def no_channels(monkeypatch):
    for name in ("insecure_channel", "secure_channel"):
        monkeypatch.setattr(grpc, name, lambda *_: pytest.fail("opened a channel"))


@pytest.mark.usefixtures("no_channels")
@pytest.mark.parametrize(
    "address", ["repel.invalid:1", "localhost.invalid:1", "127.0.0.1.invalid:1", "dns:///a.invalid"]
)
def test_a_token_never_leaves_the_machine_in_clear(address):
    with pytest.raises(ValueError, match="in clear"):
        Client(["127.0.0.1:1", address], token=TOKEN)
    assert address in repr(Client(address, token=TOKEN, tls=repel.TLS()))


@pytest.mark.usefixtures("no_channels")
@pytest.mark.parametrize("address", ["localhost:1", "127.0.0.2:1", "[::1]:1"])
def test_a_token_needs_no_tls_on_loopback(address):
    assert address in repr(Client(address, token=TOKEN))
