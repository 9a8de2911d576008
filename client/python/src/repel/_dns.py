"""Finds the replicas behind a DNS name. gRPC would use only one, and does not tell the others."""

from __future__ import annotations

import ipaddress
import os
import re
import socket
import threading
import time
from contextlib import suppress

# Seconds from one lookup to the next: as a rule, and after a call has failed.
_LOOK_UP_EVERY = 30.0
_LOOK_UP_IN_DOUBT = 1.0

_TARGET = re.compile(r"(?:dns:(?:///)?)?(?P<authority>(?P<host>[\w.-]+)(?::(?P<port>\d{1,5}))?)")
_DEFAULT_PORT = 443  # gRPC's

# The variables that gRPC reads, in its order.
_PROXY = ("grpc_proxy", "https_proxy", "http_proxy")
_NO_PROXY = ("no_grpc_proxy", "no_proxy")


class Name:
    """A host name and its latest addresses. Lookups run in the background."""

    def __init__(self, authority: str, host: str, port: int) -> None:
        self.authority = authority
        self._host = host
        self._port = port
        self._addresses: tuple[str, ...] = ()
        self._answered = threading.Event()
        self._busy = threading.Lock()
        self._asked_at = time.monotonic()
        self._lifetime = 0.0

    @staticmethod
    def parse(target: str) -> Name | None:
        """Returns None for a target that is better left to gRPC."""
        match = _TARGET.fullmatch(target)
        if not match:
            return None
        host = match["host"].lower()
        port = int(match["port"] or _DEFAULT_PORT)
        # A token may go to localhost in clear, so no lookup of ours may send it elsewhere.
        if host in ("localhost", "unix", "unix-abstract") or port >= 2**16:
            return None
        if _is_ip(host) or _is_proxied(host):
            return None
        return Name(match["authority"], host, port)

    def addresses(self, timeout: float | None) -> tuple[str, ...]:
        """Returns what is known, perhaps nothing. It waits for the first lookup only."""
        now = time.monotonic()
        if now >= self._asked_at + self._lifetime and self._busy.acquire(blocking=False):
            self._asked_at = now
            self._lifetime = _LOOK_UP_EVERY
            threading.Thread(target=self._look_up, name="repel-dns", daemon=True).start()
        self._answered.wait(None if timeout is None else min(timeout, threading.TIMEOUT_MAX))
        return self._addresses

    def doubt(self) -> None:
        """Brings the next lookup forward."""
        self._lifetime = _LOOK_UP_IN_DOUBT

    def _look_up(self) -> None:
        try:
            # The replicas that are known may well outlive a fault in DNS.
            with suppress(OSError, UnicodeError):
                found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
                self._addresses = tuple(sorted({_join(str(a[0]), int(a[1])) for *_, a in found}))
        finally:
            self._answered.set()
            self._busy.release()


def _join(ip: str, port: int) -> str:
    """Writes an address as Go does, since both clients hash the text."""
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


def _is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _is_proxied(host: str) -> bool:
    """Tells whether gRPC would hand the name to a proxy, which then resolves it."""
    if not any(os.environ.get(key) for key in _PROXY):
        return False
    exempt = next((os.environ[key] for key in _NO_PROXY if key in os.environ), "")
    return not host.endswith(tuple(exempt.lower().replace(",", " ").split()))
