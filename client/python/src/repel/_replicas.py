"""Which replica a call goes to. The rules are those of the Go client, in client/route.go."""

from __future__ import annotations

import hashlib
import math
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from functools import partial

import grpc

from repel._dns import Name
from repel.v1.service_pb2_grpc import SamplerServiceStub

# Seconds between checks of a replica's readiness. It is also the shortest absence: a session
# that moves has to be rebuilt, so it should not move often.
_CHECK_EVERY = 5.0
_CHECK_TIMEOUT = 5.0

# The messages of grpc.health.v1, as bytes, which spares a dependency.
_HEALTH_CHECK = "/grpc.health.v1.Health/Check"
_ASK_READINESS = b"\x0a\x09readiness"  # service: "readiness"
_SERVING = b"\x08\x01"  # status: SERVING

_NEVER = -math.inf

Connect = Callable[[str, str | None], grpc.Channel]
"""Opens a channel to an address, which may stand for the name given second."""


def weight(address: str, session_id: str) -> bytes:
    """Orders a session's replicas, the heaviest first.

    This is rendezvous hashing: a replica that comes or goes moves only its own sessions.
    """
    return hashlib.sha256(f"{address} {session_id}".encode()).digest()[:8]


class Replica:
    """One address of the service.

    It is left when a call or a check of its readiness fails, until a later check succeeds.
    """

    def __init__(self, address: str, channel: grpc.Channel) -> None:
        self.address = address
        self.channel = channel
        self.stub = SamplerServiceStub(channel)
        self.callers: weakref.WeakSet[object] = weakref.WeakSet()
        self.missing: set[str] = set()  # the fields that it lacked when it was last asked
        self.asked_at = _NEVER
        self.left_at = _NEVER  # the latest failure, unless the replica is in use
        self._check_at = time.monotonic() + _CHECK_EVERY
        self._check: grpc.Future[bytes] | None = None  # held, since gRPC cancels a dropped call

    def leave(self) -> None:
        self.asked_at = _NEVER  # it may come back as another release
        self.left_at = time.monotonic()
        self._check_at = self.left_at + _CHECK_EVERY

    def check_if_due(self, now: float) -> None:
        """Starts a check in the background.

        Replicas in use are checked too, because one whose database has gone silent fails no
        call until long after most callers' deadlines.
        """
        if now < self._check_at or (self._check is not None and not self._check.done()):
            return
        self._check_at = now + _CHECK_EVERY
        rpc: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self.channel.unary_unary(_HEALTH_CHECK)
        self._check = rpc.future(_ASK_READINESS, timeout=_CHECK_TIMEOUT)
        self._check.add_done_callback(partial(self._checked, now))

    def _checked(self, began: float, check: grpc.Future[bytes]) -> None:
        if not _is_ready(check):
            self.left_at = time.monotonic()
        elif self.left_at <= began:  # a failure since then is the later news
            self.left_at = _NEVER


def _is_ready(check: grpc.Future[bytes]) -> bool:
    try:
        return check.result() == _SERVING
    except grpc.RpcError as error:
        # Any other error is an answer, perhaps from a proxy that does not pass health checks on.
        return error.code() not in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class Pool:
    """One process's replicas. Only calls start lookups and checks, so an idle pool is silent."""

    def __init__(self, addresses: Sequence[str], connect: Connect) -> None:
        self._given = tuple(addresses)
        self._name = Name.parse(addresses[0]) if len(addresses) == 1 else None
        self._connect = connect
        self._lock = threading.Lock()
        self._addresses: tuple[str, ...] = ()
        self._replicas: dict[str, Replica] = {}
        self._gone: list[Replica] = []

    def size(self) -> int:
        return max(1, len(self._replicas))

    def choose(self, session_id: str, caller: object, timeout: float | None) -> Replica:
        """Returns the best replica, whose channel stays open until the caller fails or is dropped.

        Those in use come first, in the session's order. Those that were left follow, the
        earliest first, so that retries take them in turn.
        """
        found = self._name.addresses(timeout) if self._name else ()
        with self._lock:
            self._update(found or self._given)
            replicas = list(self._replicas.values())
            best = replicas[0]
            if len(replicas) > 1:
                now = time.monotonic()
                for replica in replicas:
                    replica.check_if_due(now)
                best = max(replicas, key=lambda r: (-r.left_at, weight(r.address, session_id)))
            best.callers.add(caller)
            return best

    def failed(self, replica: Replica, caller: object) -> None:
        """Notes a failure that another replica might not have."""
        with self._lock:
            replica.callers.discard(caller)
            replica.leave()
        if self._name:
            self._name.doubt()

    def close(self) -> None:
        with self._lock:
            for replica in [*self._replicas.values(), *self._gone]:
                replica.channel.close()
            self._addresses = ()
            self._replicas = {}
            self._gone = []

    def _update(self, addresses: tuple[str, ...]) -> None:
        if addresses != self._addresses:
            old = self._replicas
            self._replicas = {a: old.get(a) or self._open(a) for a in dict.fromkeys(addresses)}
            self._gone += [replica for a, replica in old.items() if a not in self._replicas]
            self._addresses = addresses
        # Closing a channel cancels its calls, so those may finish first.
        for replica in [replica for replica in self._gone if not replica.callers]:
            self._gone.remove(replica)
            replica.channel.close()

    def _open(self, address: str) -> Replica:
        name = self._name.authority if self._name and address not in self._given else None
        return Replica(address, self._connect(address, name))
