from __future__ import annotations

from collections.abc import Mapping

import grpc
from google.rpc import error_details_pb2, status_pb2


class RepelError(Exception):
    """A call failed.

    Attributes:
        code: The gRPC status code.
        reason: Why, such as "SPACE_EXHAUSTED": an ErrorReason of the API without its prefix.
            Empty if the failure did not come from Repel, as with a lost connection.
        field: For bad input, the path of the field at fault. Otherwise empty.
        metadata: The details that go with the reason, such as "remaining".
        request_id: The id of the change that failed, if it was one. Repeating the call with
            this id makes the change at most once.
    """

    def __init__(
        self,
        message: str,
        code: grpc.StatusCode = grpc.StatusCode.UNKNOWN,
        reason: str = "",
        metadata: Mapping[str, str] | None = None,
        request_id: str = "",
    ) -> None:
        super().__init__(message)
        self.code = code
        self.reason = reason
        self.metadata = dict(metadata or {})
        self.field = self.metadata.get("field", "")
        self.request_id = request_id

    def __str__(self) -> str:
        return f"{self.reason or self.code.name}: {self.args[0]}"


def invalid(field: str, message: str) -> RepelError:
    """Reports input that cannot even be sent, in the way that the server reports the rest."""
    code = grpc.StatusCode.INVALID_ARGUMENT
    return RepelError(f"{field}: {message}", code, "INVALID_FIELD", {"field": field})


def unreadable(field: str, message: str) -> RepelError:
    """Reports a field that this client, or the server, is too old to read."""
    return RepelError(f"{field}: {message}", grpc.StatusCode.UNIMPLEMENTED, "", {"field": field})


def from_rpc(error: grpc.RpcError, request_id: str) -> RepelError:
    info = error_details_pb2.ErrorInfo()
    for key, value in error.trailing_metadata() or ():  # type: ignore[misc]
        if key == "grpc-status-details-bin":  # type: ignore[has-type]
            for detail in status_pb2.Status.FromString(value).details:  # type: ignore[has-type]
                if detail.Is(info.DESCRIPTOR):
                    detail.Unpack(info)
    return RepelError(error.details() or "", error.code(), info.reason, info.metadata, request_id)
