"""Records: memory that Python and the kernels share, declared once as annotated classes.

A field is a bool, an int or a float; or a reference to an array, to another record, or to `Records` of them.
Kernels see a reference as a bare address, and the record keeps its target alive.

A field may also lie within the record itself, which saves memory and time. `Annotated[Floats, 8]` holds eight floats,
and `Within[Clock]` a record that refers to nothing. Setting such a field copies the numbers in.

A field of any other type is Python's alone.

>>> @record
... class Tally(Record):
...     count: int
...     amounts: Floats
>>> tally = Tally(amounts=np.ones(2))
>>> twin = tally.copy()
>>> twin.amounts[0] = 5
>>> tally.count, tally.amounts.tolist()
(0, [1.0, 1.0])
"""

import ctypes
import inspect
import operator
import types
import typing
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, Self, TypeAlias, TypeVar, overload

import numba
import numpy as np
from numba.extending import typeof_impl

from monitor.compiled.arrays import Codes, Floats, Halves, Ints
from monitor.compiled.record_type import Field, RecordType

_SCALARS = {
    bool: (ctypes.c_bool, numba.boolean),
    int: (ctypes.c_int64, numba.int64),
    float: (ctypes.c_double, numba.float64),
}
_ELEMENTS: dict[Any, type] = {Floats: np.float64, Ints: np.int64, Halves: np.int32, Codes: np.uint8}

if TYPE_CHECKING:
    _Memory = object  # the stubs of ctypes would let any misspelt field pass
else:
    _Memory = ctypes.Structure


class Record(_Memory):
    """The base of all records. Numbers start as zero, and an array that is not set is empty.

    A reference to another record must be set before a kernel follows it.
    """

    __slots__ = ()
    _numba_type_: ClassVar[RecordType]
    _slot_of_: ClassVar[dict[str, str]]

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...

    @property
    def address(self) -> int:
        return ctypes.addressof(typing.cast(Any, self))

    def copy(self) -> Self:
        """Copy the record and what it refers to. Read-only arrays, and fields that are Python's alone, are shared."""
        twin: Self = typing.cast(Any, type(self)).from_buffer_copy(self)
        for name, slot in self._slot_of_.items():
            value: Any = getattr(self, slot, None)
            is_writable_array = isinstance(value, np.ndarray) and value.flags.writeable
            if is_writable_array or isinstance(value, Record | Records):
                setattr(twin, name, value.copy())
            else:
                setattr(twin, slot, value)
        return twin


typeof_impl.register(Record, lambda value, _: value._numba_type_)

R = TypeVar("R", bound=Record)
_WITHIN = "within"
Within: TypeAlias = Annotated[R, _WITHIN]


class Records(Generic[R]):
    """Records side by side, which kernels see as an array.

    Only a kernel may set their references, and those do not keep their targets alive.
    """

    __slots__ = ("_kind", "_memory", "_size")

    def __init__(self, kind: type[R], count: int) -> None:
        self._kind: Any = kind
        self._size: int = kind._numba_type_.size
        self._memory = bytearray(count * self._size)

    def __len__(self) -> int:
        return len(self._memory) // self._size

    @overload
    def __getitem__(self, place: int) -> R: ...

    @overload
    def __getitem__(self, place: slice) -> "Records[R]": ...

    def __getitem__(self, place: Any) -> Any:
        """Return one record, which shares this memory. Only kernels may take slices."""
        return self._kind.from_buffer(self._memory, place * self._size)

    def __iter__(self) -> Iterator[R]:
        return (self[place] for place in range(len(self)))

    @property
    def address(self) -> int:
        return self[0].address if self._memory else 0

    def copy(self) -> Self:
        twin = type(self)(self._kind, 0)
        twin._memory += self._memory
        return twin


def _reference(name: str, element: type | None) -> property:
    """Make a field that refers to something. Setting it also writes the target's address and length for the kernels."""
    target_slot = f"_{name}_target"
    address_word = f"_{name}_address"
    length_word = f"_{name}_length"

    def refer(owner: Record, target: Any) -> None:
        if element and not (target.dtype == element and target.ndim == 1 and target.flags.c_contiguous):
            raise TypeError(f"{name} must be a flat array of {element.__name__}")
        setattr(owner, target_slot, target)
        if not isinstance(target, Record):
            setattr(owner, length_word, len(target))
        if element:
            setattr(owner, address_word, target.ctypes.data if len(target) else 0)
        else:
            setattr(owner, address_word, target.address)

    return property(operator.attrgetter(target_slot), refer)


def _referred_type(annotation: Any) -> Any:
    """Return Numba's type for what a field refers to, or None if the field is Python's alone."""
    if annotation in _ELEMENTS:
        return numba.from_dtype(np.dtype(_ELEMENTS[annotation]))[::1]
    if typing.get_origin(annotation) is Records:
        (element,) = typing.get_args(annotation)
        return numba.types.Array(element._numba_type_, 1, "C")
    if inspect.isclass(annotation) and issubclass(annotation, Record):
        return annotation._numba_type_
    return None


def _view_of(field: str) -> property:
    """Make the property by which Python reads and writes floats that lie within a record."""

    def read(owner: Record) -> Floats:
        return np.frombuffer(getattr(owner, field))

    def write(owner: Record, values: Floats) -> None:
        read(owner)[:] = values

    return property(read, write)


def record(declared: type[R]) -> type[R]:
    """Lay a class's annotated fields out in memory, and teach Numba their types."""
    memory: list[tuple[str, Any]] = []
    typed: dict[str, tuple[str, Any]] = {}  # each field's first word in memory, and its type
    lengths: dict[str, int] = {}  # of the fields within the record
    slots: dict[str, str] = {}  # where each field that is a Python object is kept
    properties = {}
    for name, annotation in inspect.get_annotations(declared).items():
        if annotation in _SCALARS:
            c_type, numba_type = _SCALARS[annotation]
            memory.append((name, c_type))
            typed[name] = name, numba_type
        elif _WITHIN in getattr(annotation, "__metadata__", ()):
            inner = annotation.__origin__
            lengths[name] = 1
            memory.append((name, inner))
            typed[name] = name, inner._numba_type_
        elif hasattr(annotation, "__metadata__"):  # it is `Annotated` with a length
            (lengths[name],) = annotation.__metadata__
            memory.append((f"_{name}_values", ctypes.c_double * lengths[name]))
            typed[name] = f"_{name}_values", _referred_type(Floats)
            properties[name] = _view_of(f"_{name}_values")
        elif (referred := _referred_type(annotation)) is not None:
            memory.append((f"_{name}_address", ctypes.c_int64))
            if not isinstance(referred, RecordType):
                memory.append((f"_{name}_length", ctypes.c_int64))
            typed[name] = f"_{name}_address", referred
            slots[name] = f"_{name}_target"
            properties[name] = _reference(name, _ELEMENTS.get(annotation))
        else:
            slots[name] = name

    # The class is made again, since only a new one can have slots. They spare each key about 2 KB of dictionaries.
    body = {name: value for name, value in vars(declared).items() if name not in ("__dict__", "__weakref__")}
    body |= properties | {"__slots__": tuple(slots.values()), "_slot_of_": slots, "_fields_": memory}
    kind: Any = types.new_class(declared.__name__, (Record,), exec_body=lambda namespace: namespace.update(body))
    fields = {
        name: Field(type_, getattr(kind, word).offset, lengths.get(name)) for name, (word, type_) in typed.items()
    }
    kind._numba_type_ = RecordType(kind.__name__, fields, ctypes.sizeof(kind))
    return typing.cast(type[R], kind)
