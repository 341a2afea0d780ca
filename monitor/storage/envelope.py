"""The wrapping of everything stored: four letters, a format version, a checksum, then MessagePack."""

import hashlib
import struct
from typing import Any, TypeVar

import msgspec

from monitor.errors import NewerFormat, SnapshotError

T = TypeVar("T")

_HEADER = struct.Struct("<4sH16s")


def _checksum(magic: bytes, version: int, body: bytes) -> bytes:
    return hashlib.sha256(magic + version.to_bytes(2, "little") + body).digest()[:16]


def seal(magic: bytes, version: int, contents: Any) -> bytes:
    body = msgspec.msgpack.encode(contents)
    return _HEADER.pack(magic, version, _checksum(magic, version, body)) + body


def unseal(data: bytes, magic: bytes, newest: int, shape: type[T], what: str) -> T:
    """Check and decode what `seal` made. `newest` is the latest version that can be read; `what` is for errors."""
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) < _HEADER.size or data[:4] != magic:
        raise SnapshotError(f"this is not a snapshot of {what}, or its start is damaged")
    _, version, checksum = _HEADER.unpack_from(data)
    body = bytes(data[_HEADER.size :])
    if checksum != _checksum(magic, version, body):
        raise SnapshotError("the snapshot is damaged or cut short: its checksum does not match")
    if version > newest:
        raise NewerFormat(
            f"the snapshot has format version {version}, newer than this release's {newest}; upgrade tail-risk-monitor"
        )
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from None
