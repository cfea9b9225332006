"""Eight float32 numbers as one Numba value, so that a loop can work on eight signals at once.

A recursive filter, a Fourier transform and a run counter are serial in time, and no compiler
vectorises them. Written over *lanes*, one signal in each, they read like the scalar loop and every
operation is a vector instruction. The types are LLVM's own vectors, so nothing here names a
processor: they become one AVX register, or two of SSE or NEON.

Lanes take + - * / abs and comparisons, with each other or with a number; flags take & | ~; complex
lanes take + - *; whole lanes, of int32, take + - and wrap round. Memory is reached through
pointers, which take [i] and + i, check no bounds and do not keep their array alive. All of this
exists only inside compiled code.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.lib.stride_tricks import as_strided

from ictal_kernels.cpu.numba_private import array_data, cgutils, declare, nothing

LANES = 8
_CACHE_LINE = 64


def empty_rows(count: int) -> np.ndarray:
    """Room for `count` rows of lanes, aligned so that none straddles two cache lines."""
    memory = np.empty(count * LANES + _CACHE_LINE // 4, np.float32)
    return memory[-memory.ctypes.data % _CACHE_LINE // 4 :][: count * LANES]


def flat_rows(values: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """A view with contiguous rows as the one run of memory under it, and the other axes' steps.

    A loop over that run is vectorised, and compiled once, whatever the view was cut from.
    """
    steps = [stride // values.itemsize for stride in values.strides[:-1]]
    count = sum((n - 1) * step for n, step in zip(values.shape, steps, strict=False))
    return as_strided(values, (count + values.shape[-1],), (values.itemsize,)), steps


def rows_to_read(values: np.ndarray) -> tuple[np.ndarray, int]:
    """`flat_rows` of any (rows, n), which are copied only if they are not contiguous."""
    between, within = values.strides
    if within != values.itemsize or between < 0 or not values.flags.aligned:
        values = np.array(values, order="C")
    flat, (step,) = flat_rows(values)
    flat.flags.writeable = False  # or Numba would compile once more for those that are
    return flat, step


class _Value(types.Type):
    """A Numba type that is one LLVM value."""

    def __init__(self, name: str, held_as: ir.Type) -> None:
        super().__init__(name)
        self.held_as = held_as


@register_model(_Value)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, value: _Value) -> None:
        super().__init__(manager, value, value.held_as)


_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_COMPLEX = ir.LiteralStructType([_VECTOR, _VECTOR])
_FUSE = ("contract",)  # a product and a sum may become one instruction; nothing is reordered

_lanes, _complex = _Value("lanes", _VECTOR), _Value("complex_lanes", _COMPLEX)
_whole, _whole_rows = _Value("whole_lanes", _INTS), _Value("whole_rows", _INTS.as_pointer())
_flags = _Value("flags", ir.VectorType(ir.IntType(1), LANES))
_rows = _Value("rows", _VECTOR.as_pointer())
_complex_rows = _Value("complex_rows", _COMPLEX.as_pointer())
_floats, _ints = _Value("floats", _FLOAT.as_pointer()), _Value("ints", _INT.as_pointer())
_number, _index = types.float32, types.intp
_MIXED = [(_lanes, _lanes), (_lanes, _number), (_number, _lanes)]


def _define(result: Any, *cases: tuple[Any, ...], names: tuple[Any, ...] = ()) -> Any:
    """Make `emit(builder, *values)` the body of the functions in `names`, or else of itself.

    A number among the arguments reaches `emit` copied into every lane.
    """

    def register(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
            values = [_spread(builder, v) if v.type == _FLOAT else v for v in values]
            made = emit(builder, *values)
            return nothing(context) if result is types.none else made

        for name in names or (emit,):
            declare(name, result, cases)
            for case in cases:
                lower_builtin(name, *case)(lower)
        return emit

    return register


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INT, len(order))(order))


def _spread(builder: Any, number: Any) -> Any:
    one = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, [value])


def _parts(builder: Any, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


# Arithmetic


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE)


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))
_ADD, _SUBTRACT = (operator.add, operator.iadd), (operator.sub, operator.isub)
_MULTIPLY = (operator.mul, operator.imul)
_define(_lanes, *_MIXED, names=_ADD)(_add)
_define(_lanes, *_MIXED, names=_SUBTRACT)(_subtract)
_define(_lanes, *_MIXED, names=_MULTIPLY)(_multiply)
_define(_lanes, *_MIXED, names=(operator.truediv,))(_divide)
_define(_lanes, (_lanes,), names=(operator.neg,))(lambda builder, a: builder.fneg(a))
_define(_lanes, (_lanes,), names=(abs,))(lambda builder, a: _llvm(builder, "fabs", a))
_define(_lanes, (_lanes,), names=(math.sqrt,))(lambda builder, a: _llvm(builder, "sqrt", a))
_define(_flags, (_flags, _flags), names=(operator.and_,))(lambda builder, a, b: builder.and_(a, b))
_define(_flags, (_flags, _flags), names=(operator.or_,))(lambda builder, a, b: builder.or_(a, b))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(_flags, *_MIXED, names=(getattr(operator, _name),))(
        lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b)
    )


@_define(_lanes, (_number,))
def spread(builder: Any, number: Any) -> Any:
    """The number in every lane."""
    return number


@_define(_lanes, *((_flags, *case) for case in _MIXED))
def where(builder: Any, flags: Any, chosen: Any, other: Any) -> Any:
    return builder.select(flags, chosen, other)


@_define(_lanes, *_MIXED)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """This and `minimum` give `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_define(_lanes, *_MIXED)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_define(_lanes, (_lanes,))
def log(builder: Any, value: Any) -> Any:
    """The natural logarithm of positive numbers, to 1e-7 or the last bit; of 0, about -88."""
    # value = 2^e × m with m in [√½, √2), and log m = 2 artanh((m - 1) / (m + 1)).
    bits = builder.bitcast(value, _INTS)
    exponent = builder.ashr(builder.sub(bits, _INTS(0x3F3504F3)), _INTS(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _INTS(23))), _VECTOR)
    one = _VECTOR(1.0)
    ratio = _divide(builder, _subtract(builder, mantissa, one), _add(builder, mantissa, one))
    square, series = _multiply(builder, ratio, ratio), _VECTOR(2 / 7)
    for coefficient in (2 / 5, 2 / 3, 2.0):
        series = _add(builder, _multiply(builder, series, square), _VECTOR(coefficient))
    whole = _multiply(builder, builder.sitofp(exponent, _VECTOR), _VECTOR(math.log(2)))
    return _add(builder, _multiply(builder, series, ratio), whole)


@_define(types.boolean, (_flags,))
def any_lane(builder: Any, flags: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))


@_define(_number, (_lanes,))
def sum_of_lanes(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1):
        moved = _shuffle(builder, value, value, [lane ^ half for lane in range(LANES)])
        value = builder.fadd(value, moved)
    return builder.extract_element(value, _INT(0))


@_define(_number, (_lanes,))
def most_of_lanes(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1):
        moved = _shuffle(builder, value, value, [lane ^ half for lane in range(LANES)])
        value = maximum(builder, value, moved)
    return builder.extract_element(value, _INT(0))


# Complex lanes


@_define(_complex, *_MIXED)
def join(builder: Any, real: Any, imaginary: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [real, imaginary])


def _partwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def both(builder: Any, *values: Any) -> Any:
        parts = [_parts(builder, v) if v.type == _COMPLEX else (v, v) for v in values]
        return join(builder, *(emit(builder, *side) for side in zip(*parts, strict=True)))

    return both


_define(_complex, (_complex, _complex), names=_ADD)(_partwise(_add))
_define(_complex, (_complex, _complex), names=_SUBTRACT)(_partwise(_subtract))
_define(_complex, (_complex, _lanes), (_complex, _number), names=_MULTIPLY)(_partwise(_multiply))


@_define(_complex, (_complex, _complex), names=_MULTIPLY)
def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    (a, b), (c, d) = _parts(builder, left), _parts(builder, right)
    real = _subtract(builder, _multiply(builder, a, c), _multiply(builder, b, d))
    return join(builder, real, _add(builder, _multiply(builder, a, d), _multiply(builder, b, c)))


@_define(_complex, (_complex,))
def conjugate(builder: Any, value: Any) -> Any:
    real, imaginary = _parts(builder, value)
    return join(builder, real, builder.fneg(imaginary))


@_define(_complex, (_complex,))
def times_i(builder: Any, value: Any) -> Any:
    real, imaginary = _parts(builder, value)
    return join(builder, builder.fneg(imaginary), real)


@_define(_lanes, (_complex,))
def real_part(builder: Any, value: Any) -> Any:
    return _parts(builder, value)[0]


@_define(_lanes, (_complex,))
def squared_size(builder: Any, value: Any) -> Any:
    return _add(builder, *(_multiply(builder, part, part) for part in _parts(builder, value)))


# Whole lanes


_define(_whole, (_whole, _whole), names=_ADD)(lambda builder, a, b: builder.add(a, b))
_define(_whole, (_whole, _whole), names=_SUBTRACT)(lambda builder, a, b: builder.sub(a, b))


@_define(_whole, (_whole, _whole))
def larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(">", a, b), a, b)


@_define(_whole, (_lanes,))
def rounded(builder: Any, value: Any) -> Any:
    """The nearest whole number, of one that is under 2²² in size."""
    # Floats of this size are 1 apart, and so are their bits.
    shifted = builder.bitcast(_add(builder, value, _VECTOR(1.5 * 2**23)), _INTS)
    return builder.sub(shifted, builder.bitcast(_VECTOR(1.5 * 2**23), _INTS))


@_define(_lanes, (_whole,))
def floated(builder: Any, value: Any) -> Any:
    return builder.sitofp(value, _VECTOR)


@_define(_whole, (_lanes,))
def bins(builder: Any, place: Any) -> Any:
    """For `tally`: where `counts[int(place), lane]` lies."""
    row = builder.mul(builder.fptosi(place, _INTS), _INTS(LANES))
    return builder.add(row, _INTS(list(range(LANES))))


# Memory


def _pointer(kind: _Value) -> Any:
    @intrinsic
    def point(typing: Any, source: Any) -> Any:
        def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
            value = values[0]
            if isinstance(source, types.Integer):
                return builder.inttoptr(value, kind.held_as)
            if isinstance(source, types.Array):
                value = array_data(context, builder, source, value)
            return builder.bitcast(value, kind.held_as)

        return kind(source), lower

    return point


#: Each takes an array, an address or another pointer. A complex row is two rows: real, imaginary.
rows, complex_rows, floats, ints = map(_pointer, (_rows, _complex_rows, _floats, _ints))
whole_rows = _pointer(_whole_rows)


def _load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.gep(pointer, [index]), align=4)


def _store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(pointer, [index]), align=4)


_ITEMS = {_rows: _lanes, _complex_rows: _complex, _whole_rows: _whole, _ints: types.int32}
for _kind, _item in _ITEMS.items():
    _define(types.none, (_kind, _index, _item), names=(operator.setitem,))(_store)
    _define(_item, (_kind, _index), names=(operator.getitem,))(_load)
_define(_number, (_floats, _index), names=(operator.getitem,))(_load)
for _kind in (*_ITEMS, _floats):
    _define(_kind, (_kind, _index), names=_ADD)(lambda builder, at, i: builder.gep(at, [i]))


@_define(_complex, (_floats, _index))
def spread_complex(builder: Any, table: Any, index: Any) -> Any:
    """Item `index` of a complex64 table, in every lane."""
    item = builder.gep(table, [builder.add(index, index)])
    return join(builder, *(_spread(builder, _load(builder, item, _INT(i))) for i in (0, 1)))


@_define(types.none, (_ints, _whole_rows))
def tally(builder: Any, counts: Any, places: Any) -> None:
    """Add 1 to the counts at a stored row of `bins`."""
    places = builder.bitcast(places, _INT.as_pointer())
    # Atomic, or LLVM would load them as one register, and taking that apart is slower.
    each = [builder.gep(places, [_INT(lane)]) for lane in range(LANES)]
    for place in [builder.load_atomic(address, "monotonic", 4) for address in each]:
        count = builder.gep(counts, [builder.zext(place, ir.IntType(64))])
        builder.store(builder.add(builder.load(count), _INT(1)), count)


def _transposed(builder: Any, square: list[Any]) -> list[Any]:
    """Eight rows of eight, by the shuffles that are cheap on 128-bit halves."""
    for apart, low, high in (
        (1, [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]),
        (2, [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]),
        (4, [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15]),
    ):
        square = [
            _shuffle(builder, square[i & ~apart], square[i | apart], high if i & apart else low)
            for i in range(LANES)
        ]
    return [square[i] for i in (0, 2, 1, 3, 4, 6, 5, 7)]


def _lane_addresses(builder: Any, signal: Any, starts: Any) -> list[Any]:
    places = [builder.gep(signal, [_load(builder, starts, _INT(i))]) for i in range(LANES)]
    return [builder.bitcast(place, _VECTOR.as_pointer()) for place in places]


@_define(types.none, (_rows, _floats, _ints))
def gather(builder: Any, target: Any, signal: Any, starts: Any) -> None:
    """Eight rows: lane l of `target[i]` becomes `signal[starts[l] + i]`."""
    square = [builder.load(at, align=4) for at in _lane_addresses(builder, signal, starts)]
    for i, row in enumerate(_transposed(builder, square)):
        _store(builder, target, _INT(i), row)


@_define(types.none, (_rows, _floats, _ints))
def scatter(builder: Any, source: Any, signal: Any, starts: Any) -> None:
    """The reverse of `gather`."""
    square = _transposed(builder, [_load(builder, source, _INT(i)) for i in range(LANES)])
    for row, at in zip(square, _lane_addresses(builder, signal, starts), strict=True):
        builder.store(row, at, align=4)
