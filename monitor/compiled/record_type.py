"""What a record is to Numba: a pointer to its memory. `record.py` is the side that Python sees."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import RecordModel
from numba.extending import NativeValue, intrinsic, lower_getattr_generic, lower_setattr_generic, register_model, unbox
from numba.np.arrayobj import populate_array

T = TypeVar("T")

_WORD = ir.IntType(64)


class Field(NamedTuple):
    type: Any
    offset: int
    length: int | None  # of an array that lies within the record; 1 for a record that does


class RecordType(types.Record):  # type: ignore[misc]
    """Numba's own record, whose fields may also refer to arrays and other records."""

    def __init__(self, title: str, declared: Mapping[str, Field], size: int) -> None:
        self.title = title
        self.declared = declared
        stored = [
            (name, {"type": types.int64 if _is_reference(field.type) else field.type, "offset": field.offset})
            for name, field in declared.items()
        ]
        super().__init__(stored, size, aligned=True)
        self.name = title

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.title, ()

    def typeof(self, name: str) -> Any:
        return self.declared[name].type

    def can_convert_to(self, *_: Any) -> None:
        return None


register_model(RecordType)(RecordModel)


@unbox(RecordType)  # type: ignore[untyped-decorator]
def _from_python(kind: RecordType, record: Any, call: Any) -> Any:
    """Turn a Python record into a pointer to its memory, as a kernel is called."""
    buffer = call.pyapi.alloca_buffer()
    failed = cgutils.is_not_null(call.builder, call.pyapi.get_buffer(record, buffer))
    memory = call.builder.load(call.builder.bitcast(buffer, call.context.get_value_type(kind).as_pointer()))
    return NativeValue(memory, is_error=failed, cleanup=lambda: call.pyapi.release_buffer(buffer))


def _is_reference(field_type: Any) -> bool:
    return isinstance(field_type, types.Array | RecordType)


@lower_getattr_generic(RecordType)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    """Generate the code that reads a field in a kernel."""
    field_type, offset, own_length = kind.declared[name]

    def load(stored_type: Any, at: int) -> Any:
        return builder.load(cgutils.get_record_member(builder, record, at, stored_type))

    if isinstance(field_type, RecordType):
        if own_length:
            return cgutils.get_record_member(builder, record, offset, context.get_data_type(field_type))
        return load(context.get_value_type(field_type), offset)
    if not isinstance(field_type, types.Array):
        stored = load(context.get_data_type(field_type), offset)
        return context.data_model_manager[field_type].from_data(builder, stored)
    array = context.make_array(field_type)(context, builder)
    element = context.get_data_type(field_type.dtype)
    size = _WORD(context.get_abi_sizeof(element))
    if own_length is None:
        data = load(element.as_pointer(), offset)
        length = load(_WORD, offset + 8)
    else:
        data = cgutils.get_record_member(builder, record, offset, element)
        length = _WORD(own_length)
    populate_array(array, data=data, shape=[length], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(RecordType)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    """Generate the code that writes a field in a kernel."""
    kind, given_type = signature.args
    record, given = arguments
    field_type, offset, own_length = kind.declared[name]
    if own_length is not None:
        raise TypeError(f"{name} lies within its record, so only its parts can be set")
    value = context.cast(builder, given, given_type, field_type)
    if isinstance(field_type, types.Array):
        array = context.make_array(field_type)(context, builder, value)
        words = [array.data, array.nitems]
    elif isinstance(field_type, RecordType):
        words = [value]
    else:
        words = [context.data_model_manager[field_type].as_data(builder, value)]
    for place, word in enumerate(words):
        builder.store(word, cgutils.get_record_member(builder, record, offset + 8 * place, word.type))


def _copy_bytes(builder: Any, target: Any, source: Any, kind: RecordType) -> None:
    cgutils.raw_memcpy(builder, target, source, _WORD(kind.size), 1)


if TYPE_CHECKING:

    def assign(target: T, source: T) -> None: ...

    def scratch_copy(record: T) -> T: ...

else:

    @intrinsic
    def assign(typing_context: Any, target: Any, source: Any) -> Any:
        """In a kernel, give one record every field of another."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _copy_bytes(builder, *arguments, target)
            return context.get_dummy_value()

        return types.void(target, target), generate

    @intrinsic
    def scratch_copy(typing_context: Any, record: Any) -> Any:
        """In a kernel, copy a record until the calling function returns. Each call site has room for one copy."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            words = cgutils.alloca_once(builder, ir.ArrayType(_WORD, math.ceil(record.size / 8)))
            copy = builder.bitcast(words, context.get_value_type(record))
            _copy_bytes(builder, copy, arguments[0], record)
            return copy

        return record(record), generate


def finder(kind: RecordType) -> Any:
    """Make the function by which kernels find a record of this kind at its address."""

    @intrinsic  # type: ignore[untyped-decorator]
    def find(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return find
