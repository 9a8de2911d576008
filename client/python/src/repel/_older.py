"""Keeps a request from an older server, if that would drop one of its fields in silence."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import grpc
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from repel._errors import from_rpc, unreadable
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb
from repel.v1.service_pb2_grpc import SamplerServiceStub

# The messages of grpc.reflection.v1, as bytes, which spares a dependency.
_REFLECTION = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"
_ASK_FILES = b"\x22\x17repel.v1.SamplerService"  # file_containing_symbol
_FILES = 4  # file_descriptor_response, which is encoded as a FileDescriptorSet is

_CUT_SHORT = (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.CANCELLED)


def ask_missing(channel: grpc.Channel, options: Callable[[], dict[str, Any]]) -> set[str]:
    """Returns the full names of the fields of this client's API that a server lacks.

    It finds none if the service answers and reflection does not, as behind some proxies.
    """
    for again in (False, True):
        try:
            return _reflect(channel, options())
        except grpc.RpcError as error:
            error.__traceback__ = None  # a cycle through it would keep the channel open
            if error.code() in _CUT_SHORT or from_rpc(error, "").reason:  # Repel's own refusal
                raise
            if again or error.code() == grpc.StatusCode.UNIMPLEMENTED:
                break
        # If this succeeds, the server may only just have come up.
        SamplerServiceStub(channel).ListSessions(api.ListSessionsRequest(page_size=1), **options())
    return set()


def _reflect(channel: grpc.Channel, options: dict[str, Any]) -> set[str]:
    rpc: grpc.StreamStreamMultiCallable[bytes, bytes] = channel.stream_stream(_REFLECTION)
    reply = UnknownFieldSet(Empty.FromString(b"".join(rpc(iter([_ASK_FILES]), **options))))
    files = b"".join(reply[i].data for i in range(len(reply)) if reply[i].field_number == _FILES)
    known = _fields(FileDescriptorSet.FromString(files).file)
    return _own_fields() - known if known else set()


@cache
def _own_fields() -> set[str]:
    return _fields(FileDescriptorProto.FromString(m.DESCRIPTOR.serialized_pb) for m in (api, pb))


def _fields(files: Iterable[FileDescriptorProto]) -> set[str]:
    messages = ((file.package, m) for file in files for m in file.message_type)
    return {f"{package}.{m.name}.{field.name}" for package, m in messages for field in m.field}


def _could_hold(descriptor: Any, missing: set[str]) -> bool:
    return any(
        f.full_name in missing or (f.message_type and _could_hold(f.message_type, missing))
        for f in descriptor.fields
    )


def adapt(request: Message, missing: set[str], at: str = "") -> None:
    """Clears the missing fields that are dispensable, and refuses the first other one."""
    for field, value in request.ListFields() if missing else ():
        path = (at + field.name).removeprefix("draw.")  # a stream's request wraps that of Draw
        if field.full_name in missing:
            if not field.GetOptions().Extensions[pb.dispensable]:
                advice = "the server is from a release that does not have this: upgrade it"
                raise unreadable(path, advice)
            request.ClearField(field.name)
        elif not field.message_type or not _could_hold(field.message_type, missing):
            continue
        elif isinstance(value, Message):
            adapt(value, missing, f"{path}.")
        elif not field.message_type.GetOptions().map_entry:
            for i, item in enumerate(value):
                adapt(item, missing, f"{path}[{i}].")
