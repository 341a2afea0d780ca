"""Four floats that a kernel works on at once.

Unlike a loop left to the vectoriser, these add up in the same order on every machine, and need no fast-math.
"""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core.datamodel.models import PrimitiveModel
from numba.extending import intrinsic, overload, register_model

from monitor.compiled.arrays import Floats
from monitor.compiled.compiler import inlined

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACE = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: PrimitiveModel(manager, kind, _VECTOR))


def _packed(builder: Any, numbers: Any) -> Any:
    """Build a vector from four numbers."""
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for place, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _PLACE(place))
    return vector


def _lane_by_lane(build: Callable[[Any, Any, Any], Any]) -> Any:
    """Make an operation on two operands. One may be a plain number, which then stands in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for operand, kind in zip(arguments, signature.args, strict=True):
            vectors.append(operand if kind == _LANES else _packed(builder, [operand] * WIDTH))
        return build(builder, *vectors)

    @intrinsic  # type: ignore[untyped-decorator]
    def operation(typing_context: Any, left: Any, right: Any) -> Any:
        operand_types = [kind if kind == _LANES else types.float64 for kind in (left, right)]
        return _LANES(*operand_types), generate

    return operation


def _teach(symbol: Any, instruction: str) -> None:
    """Teach Numba that an operator, such as `+`, runs this LLVM instruction when an operand is `Lanes`."""
    operation = _lane_by_lane(lambda builder, left, right: getattr(builder, instruction)(left, right))

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares the signatures)
        return (lambda left, right: operation(left, right)) if _LANES in (left, right) else None

    overload(symbol, jit_options={"forceinline": True})(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _teach(getattr(operator, _name), _instruction)
    _teach(getattr(operator, f"i{_name}"), _instruction)


class Lanes:
    """The name of the type, for annotations. Lanes exist only in kernels."""

    if TYPE_CHECKING:

        def __add__(self, other: "Lanes | float") -> "Lanes": ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__


Number = TypeVar("Number", float, Lanes)  # for a formula that serves both

if TYPE_CHECKING:

    def all_below(vector: Lanes, bound: float) -> bool: ...

    def lanes(first: float, second: float, third: float, fourth: float) -> Lanes: ...

    def lane(vector: Lanes, place: int) -> float: ...

    def load(array: Floats, start: int) -> Lanes: ...

    def larger(left: Lanes, right: Lanes | float) -> Lanes: ...

else:
    larger = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    @intrinsic
    def lanes(typing_context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
        return _LANES(*[types.float64] * WIDTH), lambda context, builder, signature, numbers: _packed(builder, numbers)

    @intrinsic
    def all_below(typing_context: Any, vector: Any, bound: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            below = builder.fcmp_ordered("<", arguments[0], _packed(builder, [arguments[1]] * WIDTH))
            bits = builder.bitcast(below, ir.IntType(WIDTH))
            return builder.icmp_unsigned("==", bits, bits.type(-1))

        return types.boolean(_LANES, types.float64), generate

    @intrinsic
    def lane(typing_context: Any, vector: Any, place: Any) -> Any:
        return types.float64(_LANES, types.int32), lambda context, builder, _, given: builder.extract_element(*given)

    @intrinsic
    def load(typing_context: Any, array: Any, start: Any) -> Any:
        """Read `array[start : start + 4]`, which must exist."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
            return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)

        return (_LANES(array, types.int64), generate) if array.layout == "C" else None


@inlined
def zeros() -> Lanes:
    return lanes(0.0, 0.0, 0.0, 0.0)


@inlined
def load_up_to(array: Floats, start: int, last: int) -> Lanes:
    """Read four values as `load` does, with `array[last]` in place of any beyond it."""
    if start + WIDTH <= last + 1:
        return load(array, start)
    return lanes(array[min(start, last)], array[min(start + 1, last)], array[min(start + 2, last)], array[last])


@inlined
def total(vector: Lanes) -> float:
    return (lane(vector, 0) + lane(vector, 2)) + (lane(vector, 1) + lane(vector, 3))


@inlined
def logs(vector: Lanes) -> Lanes:
    return lanes(
        math.log(lane(vector, 0)),
        math.log(lane(vector, 1)),
        math.log(lane(vector, 2)),
        math.log(lane(vector, 3)),
    )


@inlined
def product(vector: Lanes) -> float:
    return (lane(vector, 0) * lane(vector, 2)) * (lane(vector, 1) * lane(vector, 3))
