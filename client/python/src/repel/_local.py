"""A client with a server of its own."""

from __future__ import annotations

import os
import socket
import sys
import weakref
from multiprocessing.util import Finalize
from typing import Any

import grpc

from repel._client import Client
from repel._errors import RepelError
from repel._process import ServerProcess
from repel._replicas import Pool
from repel._transport import Transport

_RETRY_FOR = 30.0  # seconds, as by default: a server that runs may still be overloaded
_PROBE_TIMEOUT = 5.0  # seconds; Windows takes two to refuse a connection


def local(store: str | os.PathLike[str] | None = None) -> Client:
    """Starts a private server, and returns its client.

    Only this client and its copies can call the server. Threads may share the client, and a
    pickled copy works in other processes of this machine while the server runs.

    The server ends when this client is closed or this process ends, even by kill -9. Unless a
    copy has been made, it also ends once the client and its sessions are no longer referenced.

    Args:
        store: A SQLite file, which is created if need be, or a postgres:// URL. `repel serve`
            opens the same stores. By default the sessions end with the server.

    Raises:
        RepelError: The repel command was not found, or could not open the store.
    """
    client = Client.__new__(Client)
    client._transport = _Owner(ServerProcess(_encode_store(store)))
    return client


def _encode_store(store: str | os.PathLike[str] | None) -> bytes:
    if store is None or store == ":memory:":  # as SQLite spells it
        return b"memory"
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be a path, a URL or None, got {type(store).__name__}")
    name = os.path.expanduser(store)
    if not name or "\0" in name:
        raise ValueError("store must not be empty, or hold a NUL character")
    # Path("memory") is a file, though the word alone is not.
    return os.fsencode(name if isinstance(store, str) else os.path.abspath(name))


class _Guest(Transport):
    """Reaches a private server. Nothing restarts one, so a call does not wait for that."""

    def __init__(self, address: str, token: str) -> None:
        super().__init__([address], token, tls=None, timeout=None, retry_for=_RETRY_FOR)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Guest, (self.addresses[0], self._token)

    def raise_if_gone(self, error: RepelError) -> None:
        # The server never refuses its own token, so another one has taken the port.
        replaced = error.code == grpc.StatusCode.UNAUTHENTICATED
        if replaced or (error.code == grpc.StatusCode.UNAVAILABLE and self._port_is_closed()):
            raise _ended(self._cause_of_death(), error.request_id) from None

    def _cause_of_death(self) -> str:
        return "it lasts only until the client that started it is closed, or its process ends"

    def _port_is_closed(self) -> bool:
        """Tells a server that has ended from a broken connection, or a store that is away."""
        host, _, port = self.addresses[0].rpartition(":")
        try:
            socket.create_connection((host, int(port)), _PROBE_TIMEOUT).close()
        except OSError as error:
            return isinstance(error, ConnectionRefusedError)
        return False


class _Owner(_Guest):
    """Reaches a private server, and ends it. Sessions hold this, so they keep the server alive."""

    def __init__(self, server: ServerProcess) -> None:
        super().__init__(server.address, server.token)
        self._server = server
        self._closed = False
        # Unlike weakref.finalize, this does nothing in a forked child. At exit, a negative
        # priority runs it only after multiprocessing has waited for the workers.
        self._stop = Finalize(self, server.stop, exitpriority=-1)
        _owners.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        _copied.add(self)
        return super().__reduce__()

    def pool(self) -> Pool:
        if self._closed:
            raise _ended("its client was closed")
        return super().pool()

    def close(self) -> None:
        self._closed = True
        super().pool().close()
        self._stop()
        _owners.discard(self)
        _copied.discard(self)

    def _cause_of_death(self) -> str:
        return self._server.cause_of_death() or super()._cause_of_death()


def _ended(cause: str, request_id: str = "") -> RepelError:
    message = f"the server of repel.local() has ended: {cause}"
    return RepelError(message, grpc.StatusCode.UNAVAILABLE, request_id=request_id)


_owners: weakref.WeakSet[_Owner] = weakref.WeakSet()

# Kept from the garbage collector, which cannot see a copy that a pickle or a fork has made.
_copied: set[_Owner] = set()

if sys.platform != "win32":
    os.register_at_fork(before=lambda: _copied.update(_owners))
