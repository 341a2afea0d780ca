"""The bytes of a file or of standard input, unpacked, and what kind of file they are."""

import gzip
import io
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from monitor.errors import InputError

LARGEST_SPOOL = 8 * 2**30
_DEEPEST_PACKING = 3
UNPACKING_ERRORS = EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error

_MIB = 2**20
_MOST_SHRINKAGE = 200  # real tables shrink some tenfold
_HARMLESS_UNPACKED_SIZE = 64 * _MIB
_LARGEST_PACKED_SIZE_TRIED = 8 * _MIB

_BINARY = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"FEA1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
}
_UNREADABLE = {
    b"%PDF": "a PDF, not a table",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zX": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it, or use zip",
}


@dataclass(frozen=True)
class Source:
    stream: IO[bytes]  # every reader seeks to the start
    kind: str  # "text", "parquet", "arrow" or "workbook"
    packed: IO[bytes]  # the file itself
    size: int

    def share_read(self) -> float:
        return min(self.packed.tell() / self.size, 1.0)


@contextmanager
def explaining_damage() -> Iterator[None]:
    try:
        yield
    except UNPACKING_ERRORS as error:
        raise InputError(f"it is damaged or cut off ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None


def _spool(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Copy a stream to a temporary file, which can be read more than once and in any order."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while block := stream.read(_MIB):
        copy.write(block.encode() if isinstance(block, str) else block)
        if copy.tell() > LARGEST_SPOOL:
            raise InputError(f"it comes to over {LARGEST_SPOOL >> 30} GiB; unpack it to a file first")
    return copy


def _member(archive: zipfile.ZipFile) -> IO[bytes]:
    """Open the one file in a zip archive, passing over hidden files, a readme and a licence."""

    def is_clutter(name: str) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)

    members = [info.filename for info in archive.infolist() if not info.is_dir() and not is_clutter(info.filename)]
    if len(members) > 1:
        members = [name for name in members if not PurePosixPath(name).stem.lower().startswith(("readme", "licen"))]
    if len(members) != 1:
        listed = f" ({', '.join(members[:5])})" if members else ""
        raise InputError(f"the archive holds {len(members)} files{listed}; unpack it and name one")
    try:
        return archive.open(members[0])
    except (RuntimeError, NotImplementedError):
        raise InputError("the archive is encrypted, or packed in an unusual way; unpack it first") from None


def _refuse_a_bomb(stream: IO[bytes], packed_size: int) -> None:
    """Unpack a small file once as a trial, and refuse it if it swells far more than a real table would."""
    stream.seek(0)
    if packed_size > _LARGEST_PACKED_SIZE_TRIED:
        return  # a trial would double the wait for a large file; the readers' own limits stop it instead
    most = max(_HARMLESS_UNPACKED_SIZE, _MOST_SHRINKAGE * packed_size)
    while stream.read(_MIB):
        if stream.tell() > most:
            raise InputError(
                f"it unpacks to over {_MOST_SHRINKAGE} times its size, so it must be nearly all blank or repeated "
                "lines. If that is meant, unpack it first"
            )
    stream.seek(0)


def _is_workbook(members: list[str]) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin"} & set(members)) or {"mimetype", "content.xml"} <= set(members)


def open_source(file: Path | IO[bytes], stack: ExitStack) -> Source:
    """Open and unpack a file. Its content decides its kind, and not its name. `stack` closes what this opens."""
    if not isinstance(file, Path):
        stream = _spool(file, stack)
    elif str(file) == "-":
        stream = _spool(sys.stdin.buffer, stack)
    else:
        stream = stack.enter_context(file.open("rb"))
        stream = stream if stream.seekable() else _spool(stream, stack)
    packed = stream
    size = stream.seek(0, io.SEEK_END)
    for depth in range(_DEEPEST_PACKING + 1):
        stream.seek(0)
        magic = stream.read(6)
        stream.seek(0)
        if magic[:4] in _UNREADABLE:
            raise InputError(f"it is {_UNREADABLE[magic[:4]]}")
        if magic[:2] == b"\x1f\x8b":
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb")))
            continue
        kind = next((kind for start, kind in _BINARY.items() if magic.startswith(start)), "text")
        if depth:
            _refuse_a_bomb(stream, size)
            stream = stream if kind == "text" else _spool(stream, stack)
        if kind != "zip":
            return Source(stream, kind, packed, size)
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if _is_workbook(archive.namelist()):
            if sum(info.file_size for info in archive.infolist()) > LARGEST_SPOOL // 4:
                raise InputError(f"the workbook unpacks to over {LARGEST_SPOOL >> 32} GiB; save it as CSV")
            return Source(stream, "workbook", packed, size)
        stream = stack.enter_context(_member(archive))
    raise InputError("it is packed too many times over; unpack it first")
