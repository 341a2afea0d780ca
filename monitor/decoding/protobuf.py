"""Reading Protobuf. A registry holds a schema's source, so that is compiled first."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from monitor.decoding.schema_registry import Schema
from monitor.errors import MissingExtra

try:
    import grpc_tools  # noqa: F401
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
except ImportError:
    raise MissingExtra("Reading Protobuf", "protobuf") from None

_MAIN_FILE = "tailmon-main.proto"
_OUTPUT_FILE = "tailmon-out"
_COMPILE_SECONDS = 30

# A registry knows these two files without a reference. Only what decoding needs is here.
_DECIMAL_PROTO = """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }"""
_META_PROTO = (
    """syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"""
    "extend google.protobuf.FileOptions { Meta file_meta = 1088; }"
    "extend google.protobuf.MessageOptions { Meta message_meta = 1088; }"
    "extend google.protobuf.FieldOptions { Meta field_meta = 1088; }"
    "extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }"
    "extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }"
)
_BUILT_IN = {"confluent/type/decimal.proto": _DECIMAL_PROTO, "confluent/meta.proto": _META_PROTO}


def _write_sources(schema: Schema, folder: Path) -> None:
    """Write a schema and all that it may import into a folder. No name may lead out of the folder."""
    sources = _BUILT_IN | schema.references | {_MAIN_FILE: schema.text}
    for name, text in sources.items():
        file = (folder / name).resolve()
        if not file.is_relative_to(folder):
            raise ValueError(f"it imports {name!r:.80}, which is no relative path")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")


def _run_protoc(folder: Path) -> bytes:
    """Compile the sources in a folder, and return their descriptors as the compiler wrote them."""
    protoc = [sys.executable, "-P", "-m", "grpc_tools.protoc"]
    arguments = ["-I.", "--include_imports", f"-o{_OUTPUT_FILE}", _MAIN_FILE]
    outcome = subprocess.run(protoc + arguments, cwd=folder, capture_output=True, text=True, timeout=_COMPILE_SECONDS)
    if outcome.returncode:
        first_line = outcome.stderr.strip().partition("\n")[0]
        raise ValueError(first_line)
    return (folder / _OUTPUT_FILE).read_bytes()


def _compile(schema: Schema) -> Any:
    """Return the descriptor of a schema's file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        _write_sources(schema, folder)
        descriptors = descriptor_pb2.FileDescriptorSet.FromString(_run_protoc(folder))
    pool = descriptor_pool.DescriptorPool()
    for file in descriptors.file:
        pool.Add(file)
    return pool.FindFileByName(_MAIN_FILE)


def _zigzag_varints(data: Iterator[int]) -> Iterator[int]:
    """Yield the signed integers that the bytes spell, and take no more bytes than those need.

    A byte holds seven bits, the lowest first, and its top bit is set if more follow. The numbers 0, 1, 2, 3 and so on
    then stand for 0, -1, 1, -2.
    """
    number = 0
    shift = 0
    for byte in data:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            half = number >> 1
            yield -half - 1 if number & 1 else half
            number = 0
            shift = 0


def reader_for(schema: Schema) -> Callable[[bytes], Any]:
    """Return a function that parses the bytes of one message of this schema."""
    file = _compile(schema)

    def read(data: bytes) -> Any:
        # The message comes after a list of indexes. They lead to its type, through the file's types and then through
        # those nested in each. The empty list stands for the file's first type.
        remaining = iter(data)
        numbers = _zigzag_varints(remaining)
        length = next(numbers)
        indexes = [next(numbers) for _ in range(length)]
        choices = list(file.message_types_by_name.values())
        for index in indexes or [0]:
            message_type = choices[index]
            choices = list(message_type.nested_types)

        message = message_factory.GetMessageClass(message_type).FromString(bytes(remaining))
        return json_format.MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    return read
