"""Reading Protobuf. A registry holds a schema's source, so that is compiled first."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from monitor.errors import MissingExtra
from monitor.feeds.schema_registry import Schema

try:
    import grpc_tools  # noqa: F401
    from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
except ImportError:
    raise MissingExtra("Reading Protobuf", "protobuf") from None

_MAIN = "tailmon-main.proto"
# A registry knows these without a reference. Only what decoding needs is here.
_BUILT_IN = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"""
    + "".join(
        f"extend google.protobuf.{place}Options {{ Meta {name}_meta = 1088; }}"
        for place, name in zip(
            ("File", "Message", "Field", "Enum", "EnumValue"),
            ("file", "message", "field", "enum", "enum_value"),
            strict=True,
        )
    ),
}


def _compiled(schema: Schema) -> Any:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        for path, text in (_BUILT_IN | schema.references | {_MAIN: schema.text}).items():
            file = (folder / path).resolve()
            if not file.is_relative_to(folder):
                raise ValueError(f"it imports {path!r:.80}, which is no relative path")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, encoding="utf-8")
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-otailmon-out", _MAIN]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=30)
        if done.returncode:
            raise ValueError(done.stderr.strip().partition("\n")[0])
        files = descriptor_pb2.FileDescriptorSet.FromString((folder / "tailmon-out").read_bytes())
    pool = descriptor_pool.DescriptorPool()
    for each in files.file:
        pool.Add(each)
    return pool.FindFileByName(_MAIN)


def _zigzags(data: Iterator[int]) -> Iterator[int]:
    number = shift = 0
    for byte in data:
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            yield number >> 1 ^ -(number & 1)
            number = shift = 0


def reader_for(schema: Schema) -> Callable[[bytes], Any]:
    file = _compiled(schema)

    def read(data: bytes) -> Any:
        """It starts with a list of places that leads to its type. The empty list stands for the first."""
        rest = iter(data)
        numbers = _zigzags(rest)
        choices = list(file.message_types_by_name.values())
        for place in [next(numbers) for _ in range(next(numbers))] or [0]:
            chosen = choices[place]
            choices = list(chosen.nested_types)
        message = message_factory.GetMessageClass(chosen).FromString(bytes(rest))
        return json_format.MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    return read
