"""The process of a private server. cmd/repel/local.go describes what passes through its pipes."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress

import grpc

from repel._binary import find_binary
from repel._errors import RepelError

_STOP_TIMEOUT = 10.0  # seconds to close the store, before the server is killed
_MESSAGE_BYTES = 2000  # enough for an error, or for the start of a crash report
_EXIT_BAD_INPUT = 2

_HOW_TO_INSTALL = (
    'run "pip install ." in the root of a clone of Repel, which installs the client and the '
    "command together, or put the command on the path. For a server that is already running, "
    "use repel.Client(address)"
)

if sys.platform == "win32":
    _WINDOWS_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
else:
    _WINDOWS_FLAGS = 0


class ServerProcess:
    """A running `repel local`. It ends when its stdin closes, as it does if this process dies.

    Attributes:
        address: Where it listens.
        token: The only token that it accepts.
    """

    def __init__(self, store: bytes) -> None:
        binary = find_binary()
        if binary is None:
            raise _cannot_start(f"the repel command was not found: {_HOW_TO_INSTALL}")
        # A pipe that nobody reads could fill up, and block the server.
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                [binary, "local"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                env=_environment(),
                # Ctrl-C and a notebook's interrupt go to this process's whole group.
                start_new_session=True,
                creationflags=_WINDOWS_FLAGS,
            )
        except OSError as error:
            self._stderr.close()
            raise _cannot_start(f"{binary}: {error.strerror}") from error
        _started.add(self)
        try:
            self.address, self.token = self._greet(binary, store)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Ends the server, and waits until it has closed its store."""
        if sys.platform != "win32":  # where this would be a kill
            self._process.terminate()  # a child that C code forked may hold stdin open
        self._wait_for_end()
        self._stderr.close()

    def cause_of_death(self) -> str:
        """Says how the server ended, if it has done so by itself."""
        if self._stderr.closed:
            return ""
        with suppress(subprocess.TimeoutExpired):  # its port closes just before it ends
            self._process.wait(1)
        status = self._process.returncode
        if status is None:
            return ""
        self._stderr.seek(0)
        message = self._stderr.read(_MESSAGE_BYTES).decode(errors="replace").strip()
        ending = f"killed by signal {-status}" if status < 0 else f"exit status {status}"
        return message.removeprefix("repel: ") or ending

    def disown(self) -> None:
        """In a forked child, lets go of the pipe that keeps the parent's server alive."""
        self._close_stdin()
        self._stderr.close()
        self._process.poll()  # finds that it is no child of ours, so Popen will not warn of it

    def _greet(self, binary: str, store: bytes) -> tuple[str, str]:
        assert self._process.stdin
        assert self._process.stdout
        with self._process.stdout as stdout:
            with suppress(OSError):  # it has ended already, and stderr says why
                self._process.stdin.write(store + b"\0")
            line = stdout.readline()
        with suppress(ValueError, KeyError, TypeError):
            access = json.loads(line)
            return access["address"], access["token"]
        self._wait_for_end()
        cause = self.cause_of_death()
        if line or self._process.returncode in (0, _EXIT_BAD_INPUT):
            cause = f"{binary} is too old, or is another program ({cause}): {_HOW_TO_INSTALL}"
        raise _cannot_start(cause)

    def _wait_for_end(self) -> None:
        self._close_stdin()
        try:
            self._process.wait(_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _close_stdin(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()


def _environment() -> dict[str, str]:
    # The command refuses a malformed REPEL_ variable, even one of another subcommand.
    env = {k: v for k, v in os.environ.items() if not k.startswith("REPEL_")}
    # Python passes over a TMPDIR that it cannot write to. Go would fail on it.
    env["TMPDIR"] = tempfile.gettempdir()
    return env


def _cannot_start(cause: str) -> RepelError:
    message = f"repel.local() cannot start its server: {cause}"
    return RepelError(message, grpc.StatusCode.FAILED_PRECONDITION)


_started: weakref.WeakSet[ServerProcess] = weakref.WeakSet()


def _disown_all() -> None:
    for server in _started:
        server.disown()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_all)
