"""Keeps requests from a server that would misread them. The rules are those of client/older.go."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import grpc
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from repel._errors import RepelError
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

# The messages of grpc.reflection.v1, as bytes, which spares a dependency.
_REFLECTION = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"
_ASK_FILES = b"\x22\x17repel.v1.SamplerService"  # file_containing_symbol
_FILES = 4  # file_descriptor_response, which is encoded as a FileDescriptorSet is


def ask_missing(channel: grpc.Channel, **options: Any) -> set[str]:
    """Returns the full names of the fields of this client's API that a server lacks."""
    rpc: grpc.StreamStreamMultiCallable[bytes, bytes] = channel.stream_stream(_REFLECTION)
    reply = UnknownFieldSet(Empty.FromString(b"".join(rpc(iter([_ASK_FILES]), **options))))
    files = b"".join(reply[i].data for i in range(len(reply)) if reply[i].field_number == _FILES)
    known = _fields(FileDescriptorSet.FromString(files).file)
    own = _fields(FileDescriptorProto.FromString(m.DESCRIPTOR.serialized_pb) for m in (api, pb))
    return own - known if known else set()


def _fields(files: Iterable[FileDescriptorProto]) -> set[str]:
    messages = ((file.package, m) for file in files for m in file.message_type)
    return {f"{package}.{m.name}.{field.name}" for package, m in messages for field in m.field}


def adapt(request: Message, missing: set[str], at: str = "") -> None:
    """Clears the missing fields that are dispensable, and refuses the first other one."""
    for field, value in request.ListFields() if missing else ():
        path = (at + field.name).removeprefix("draw.")  # a stream's request wraps that of Draw
        if field.full_name in missing:
            if not field.GetOptions().Extensions[pb.dispensable]:
                message = f"{path}: the server is from a release that lacks this: upgrade it"
                raise RepelError(message, grpc.StatusCode.UNIMPLEMENTED, metadata={"field": path})
            request.ClearField(field.name)
        elif isinstance(value, Message):
            adapt(value, missing, f"{path}.")
        elif field.message_type and not field.message_type.GetOptions().map_entry:
            for i, item in enumerate(value):
                adapt(item, missing, f"{path}[{i}].")
