"""Channels, credentials, and the retries that every call goes through."""

from __future__ import annotations

import ipaddress
import logging
import os
import random
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from repel._errors import RepelError, from_rpc
from repel._older import adapt, ask_missing
from repel._replicas import Pool, Replica
from repel.v1.service_pb2_grpc import SamplerServiceStub

_Request = TypeVar("_Request", bound=Message)
_Reply = TypeVar("_Reply")

_log = logging.getLogger("repel")

_TIMER_SLACK = 0.01  # seconds; gRPC rounds deadlines
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0  # seconds
# Seconds. gRPC reconnects in silence, perhaps to another release, so what a server says of its
# fields is trusted only about as long as a restart takes.
_ANSWER_LASTS = 1.0
_CHANNEL_OPTIONS = (
    # Pings find a server that vanished in the middle of a long draw.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),  # what newer releases go by; a minute by default
    ("grpc.http2.max_pings_without_data", 0),
    # gRPC's own back-off grows to two minutes, long after a server has restarted.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.min_reconnect_backoff_ms", 5_000),  # in fact the time allowed for connecting
    ("grpc.use_local_subchannel_pool", 1),
)


@dataclass(frozen=True)
class TLS:
    """How to secure the connection. TLS() trusts gRPC's bundled authorities.

    Attributes:
        ca: A PEM file of the authorities to trust in their place.
        cert: A PEM file of the client's certificate, for mutual TLS.
        key: A PEM file of that certificate's key.
        server_name: The name to expect on the server's certificate, if not the address's.
    """

    ca: str | os.PathLike[str] | None = None
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None
    server_name: str | None = None

    def __post_init__(self) -> None:
        if (self.cert is None) != (self.key is None):
            raise ValueError("mutual TLS needs both cert and key")


def _is_loopback(address: str) -> bool:
    if address.startswith(("unix:/", "unix:./")):
        return True
    host = re.sub(r":\d+$", "", address).strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _connect(tls: TLS | None, address: str, name: str | None) -> grpc.Channel:
    options: list[tuple[str, int | str]] = list(_CHANNEL_OPTIONS)
    if name or _is_loopback(address):
        # A proxy from the environment would take the token off this machine. And a name
        # that was looked up here is exempt from the proxy, which its addresses may not be.
        options.append(("grpc.enable_http_proxy", 0))
    if name and not (tls and tls.server_name):
        options.append(("grpc.default_authority", name))  # which TLS checks, too
    if tls is None:
        return grpc.insecure_channel(address, options)
    if tls.server_name:
        options.append(("grpc.ssl_target_name_override", tls.server_name))
    pems = (Path(file).read_bytes() if file else None for file in (tls.ca, tls.key, tls.cert))
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), options)


class Transport:
    """How to reach the service. Each process opens channels of its own, at its first call."""

    def __init__(
        self,
        addresses: Sequence[str],
        token: str | None,
        tls: TLS | None,
        timeout: float | None,
        retry_for: float,
    ) -> None:
        if not addresses:
            raise ValueError("need at least one address")
        if token is not None:
            if not re.fullmatch(r"[!-~]+", token):
                raise ValueError("a token must be printable ASCII without spaces or line ends")
            for address in addresses:
                if tls is None and not _is_loopback(address):
                    raise ValueError(f"a token would go to {address} in clear: pass tls=TLS()")
        self.addresses = tuple(addresses)
        self.timeout = timeout
        self.retry_for = retry_for
        self._token = token
        self._tls = tls
        self._pools: dict[int, Pool] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Transport, (self.addresses, self._token, self._tls, self.timeout, self.retry_for)

    def close(self) -> None:
        self.pool().close()

    def pool(self) -> Pool:
        pid = os.getpid()  # a forked child must not use its parent's channels
        if pid not in self._pools:
            self._pools.setdefault(pid, Pool(self.addresses, partial(_connect, self._tls)))
        return self._pools[pid]

    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self._token}"),) if self._token else ()

    def raise_if_gone(self, error: RepelError) -> None:
        """Raises if the failure shows that the server will never be back. A service may be."""

    def call(
        self,
        method: Callable[[SamplerServiceStub], grpc.UnaryUnaryMultiCallable[_Request, _Reply]],
        request: _Request,
        session_id: str = "",
    ) -> _Reply:
        """Makes one call, repeating it while the failure is a passing one."""
        attempts = Attempts(self, session_id, getattr(request, "request_id", ""))
        while True:
            try:
                rpc = method(attempts.stub(request))
                return rpc(request, **attempts.options())
            except grpc.RpcError as error:
                attempts.failed(error)


class Attempts:
    """Decides where one call goes next, when, and when to give up."""

    def __init__(self, transport: Transport, session_id: str, request_id: str) -> None:
        self._transport = transport
        self._request_id = request_id
        self._pool = transport.pool()
        self._replica: Replica | None = None
        self._session_id = session_id or os.urandom(8).hex()  # spreads the calls that name none
        self._deadline = None if transport.timeout is None else time.monotonic() + transport.timeout
        self.progressed()

    def progressed(self) -> None:
        """Notes that the server answered, so the next outage gets the full patience."""
        self._failures = 0
        self._pause = _FIRST_PAUSE
        self._give_up = 0.0

    def channel(self) -> grpc.Channel:
        """Chooses a replica, for a request that no release takes in part."""
        self._replica = self._pool.choose(self._session_id, self, self.time_left())
        return self._replica.channel

    def stub(self, request: Message) -> SamplerServiceStub:
        """Chooses a replica, and adapts the request to its release."""
        replica = self._replica = self._pool.choose(self._session_id, self, self.time_left())
        if time.monotonic() < replica.asked_at + _ANSWER_LASTS:
            with suppress(RepelError):  # ask again before refusing: it may have been upgraded
                adapt(request, replica.missing)
                return replica.stub
        replica.missing = ask_missing(replica.channel, self.options)
        replica.asked_at = time.monotonic()
        adapt(request, replica.missing)
        return replica.stub

    def options(self) -> dict[str, Any]:
        """Returns the keywords of a call that is made now."""
        return {"timeout": self.time_left(), "metadata": self._transport.metadata()}

    def time_left(self) -> float | None:
        return None if self._deadline is None else max(0.0, self._deadline - time.monotonic())

    def failed(self, cause: grpc.RpcError) -> None:
        """Returns when it is time for another attempt, or raises RepelError."""
        error = from_rpc(cause, self._request_id)
        left = self.time_left()
        if error.code == grpc.StatusCode.CANCELLED and left is not None and left < _TIMER_SLACK:
            # The server's timer beat gRPC's own, and it reset the stream.
            code = grpc.StatusCode.DEADLINE_EXCEEDED
            error = RepelError("Deadline Exceeded", code, request_id=self._request_id)
        self._transport.raise_if_gone(error)
        if not _is_passing(error):
            raise error from None
        if self._replica:
            self._pool.failed(self._replica, self)
        now = time.monotonic()
        if self._failures == 0:
            self._give_up = min(now + self._transport.retry_for, self._deadline or float("inf"))
        self._failures += 1
        rounds, untried = divmod(self._failures, self._pool.size())
        if untried:
            return
        pause = self._pause * random.SystemRandom().uniform(0.5, 1)  # spares a seeded generator
        if now + pause >= self._give_up:
            raise error from None
        if rounds == 1:
            _log.warning("retrying for up to %.0f s: %s", self._give_up - now, error)
        time.sleep(pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)


def _is_passing(error: RepelError) -> bool:
    return error.code == grpc.StatusCode.UNAVAILABLE or error.reason == "OVERLOADED"
