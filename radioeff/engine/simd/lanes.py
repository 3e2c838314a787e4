"""A numba type for a SIMD vector: sixteen numbers, called lanes, on which one instruction acts at once.

LLVM maps the vectors onto whatever the CPU has. Each operation is rounded as IEEE 754 says and lanes never mix, so a
value does not depend on its neighbours, and thus not on the chunking. Arithmetic and bit operators work on lanes; a
scalar operand takes the lanes' type. A row of an array is sixteen consecutive elements, whatever the array's shape.

A function marked `@_operation` runs during compilation. It receives numba types, and returns a signature and a
generator of LLVM code. Kernels call it without the first argument. Its docstring says what that call does.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
HALF = LANES // 2
Lanes: TypeAlias = Any  # exists in compiled code only
_CACHE_LINE_BYTES = 64
_INDEX = ir.IntType(32)


def aligned(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Return a float32 copy that starts on a cache line. The size must be a multiple of `LANES`."""
    copy = aligned_rows(values.size // LANES, np.float32).reshape(values.shape)
    copy[...] = values
    return copy


def aligned_rows(rows: int, dtype: type) -> np.ndarray[Any, Any]:
    """Return a flat array of rows × LANES zeros that starts on a cache line."""
    size = rows * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype)


class _LanesType(types.Type):  # type: ignore[misc]
    """The numba type of sixteen numbers of one dtype."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells numba to represent that type as an LLVM vector."""

    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


register_model(_LanesType)(_LanesModel)


def _operation(typer: Callable[..., Any]) -> Callable[..., Lanes]:
    """Turn a function that returns a signature and a code generator into an operation that kernels can call."""
    compiled: Callable[..., Lanes] = intrinsic(typer)
    return compiled


def _broadcast(builder: Any, scalar: Any) -> Any:
    """Emit code that copies a scalar into every lane."""
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    first = builder.insert_element(blank, scalar, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _picked(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    """Emit code that makes a vector of these elements of two vectors. Those of `second` are numbered after the rest."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(picks)), list(picks)))


def _joined(builder: Any, first: Any, second: Any) -> Any:
    """Emit code that lays two vectors of equal length end to end."""
    return _picked(builder, first, second, range(2 * first.type.count))


def _load_part(builder: Any, data: Any, start: Any, count: int) -> Any:
    """Emit code that loads `count` consecutive elements as one vector, from the index `start` on."""
    vector = ir.VectorType(data.type.pointee, count)
    return builder.load(builder.bitcast(builder.gep(data, [start]), vector.as_pointer()), align=4)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    """Emit code that converts a scalar or lanes of the type `given` to lanes of the type `wanted`."""
    if not isinstance(given, _LanesType):
        return _broadcast(builder, context.cast(builder, value, given, wanted.dtype))
    target = context.get_value_type(wanted)
    if given == wanted:
        return value
    if given.dtype == types.uint32:
        return builder.sitofp(value, target)
    if wanted.dtype == types.uint32:
        return builder.fptosi(value, target)
    return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, target)


def _first_lanes(*kinds: Any) -> Any:
    """Return the first of these numba types that is a type of lanes, or None."""
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a code generator that converts all operands to the type of the first lanes, then calls `emit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _first_lanes(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, value, given, kind) for value, given in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    """Return a function that emits a call to the vector form of the LLVM intrinsic with this name."""

    def emit(builder: Any, *values: Any) -> Any:
        vector = values[0].type
        signature = ir.FunctionType(vector, [vector] * len(values))
        full_name = f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), values)

    return emit


def _define_operator(name: str, for_floats: str, for_integers: str) -> None:
    """Define a Python operator and its in-place form on lanes, by the names of the LLVM instructions."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, for_integers if left.type.element == _INDEX else for_floats)(left, right)

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        type_callable(function)(lambda _: lambda left, right: _first_lanes(left, right))
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *operands)(_elementwise(emit))


for _names in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    _define_operator(*_names)
type_callable(operator.neg)(lambda _: lambda lanes: _first_lanes(lanes))
lower_builtin(operator.neg, _LanesType)(_elementwise(lambda builder, lanes: builder.fneg(lanes)))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Emit code that gets the pointer to an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def _row_address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Emit code that gets the address of a row. `values` begins with the array and the row's number."""
    vector = context.get_value_type(_LanesType(kinds[0].dtype))
    rows = builder.bitcast(_data(context, builder, kinds[0], values[0]), vector.as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], kinds[1], types.int64)])


@_operation
def load(_: Any, array: Any, row: Any) -> Any:
    """Return one row of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_address(context, builder, signature.args, values), align=4)

    return _LanesType(array.dtype)(array, row), generate


@_operation
def load_at(_: Any, array: Any, start: Any) -> Any:
    """Return array[start : start + LANES]. `start` must be a 64-bit integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load_part(builder, _data(context, builder, array, values[0]), values[1], LANES)

    return _LanesType(array.dtype)(array, start), generate


@_operation
def load_halves(_: Any, array: Any, first: Any, second: Any) -> Any:
    """Return the eight elements from the index `first` on, and then those from `second` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = _data(context, builder, array, values[0])
        starts = (context.cast(builder, *given, types.int64) for given in zip(values[1:], (first, second), strict=True))
        return _joined(builder, *(_load_part(builder, data, start, HALF) for start in starts))

    return _LanesType(array.dtype)(array, first, second), generate


@_operation
def halves(_: Any, a: Any, b: Any) -> Any:
    """Return the number a in the first eight lanes, and b in the others. Both must have the same type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (_broadcast(builder, value) for value in values)
        return _picked(builder, first, second, range(HALF, HALF + LANES))

    return _LanesType(a)(a, b), generate


@_operation
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or a scalar in every lane, to one row of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_lanes(context, builder, values[2], signature.args[2], _LanesType(array.dtype))
        builder.store(vector, _row_address(context, builder, signature.args, values), align=4)

    return types.none(array, row, value), generate


@_operation
def store_quarters(_: Any, array: Any, start: Any, places: Any, value: Any) -> Any:
    """Write each group of four lanes to a float32 array: at start + places[0], start + places[4], and so on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.gep(_data(context, builder, array, values[0]), [values[1]])
        for lane in range(0, LANES, 4):
            place = builder.load(builder.gep(_data(context, builder, places, values[2]), [_INDEX(lane)]))
            quarter = _picked(builder, values[3], values[3], range(lane, lane + 4))
            builder.store(quarter, builder.bitcast(builder.gep(first, [place]), quarter.type.as_pointer()), align=4)

    return types.none(array, start, places, value), generate


@_operation
def convert(_: Any, value: Any, like: Any) -> Any:
    """Convert lanes or a scalar to lanes of a NumPy type, or of an array's type. Integers must be below 2³¹."""
    wanted = _LanesType(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[0], signature.args[0], wanted)

    return wanted(value, like), generate


@_operation
def reinterpret(_: Any, value: Any, like: Any) -> Any:
    """Return the same bits as lanes of another type."""
    wanted = _LanesType(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(wanted))

    return wanted(value, like), generate


@_operation
def gather_pairs(_: Any, table: Any, indices: Any, row: Any) -> Any:
    """Return both columns of a float32 table with two columns, at the uint32 indices in one row of `indices`."""
    both = types.UniTuple(_LanesType(table.dtype), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Plain 64-bit loads, with the indices in memory: gather instructions are slow on AMD and on
        # patched Intel CPUs, and so is picking indices out of a vector register.
        pairs = builder.bitcast(_data(context, builder, table, values[0]), ir.DoubleType().as_pointer())
        places = builder.bitcast(_row_address(context, builder, signature.args[1:], values[1:]), _INDEX.as_pointer())
        wide = ir.Constant(ir.VectorType(ir.DoubleType(), LANES), None)
        for i in map(_INDEX, range(LANES)):
            place = builder.zext(builder.load(builder.gep(places, [i])), ir.IntType(64))
            wide = builder.insert_element(wide, builder.load(builder.gep(pairs, [place]), align=4), i)
        mixed = builder.bitcast(wide, ir.VectorType(ir.FloatType(), 2 * LANES))
        columns = [_picked(builder, mixed, mixed, range(first, 2 * LANES, 2)) for first in (0, 1)]
        return context.make_tuple(builder, both, columns)

    return both(table, indices, row), generate


def _interleaved(builder: Any, a: Any, b: Any) -> list[Any]:
    """Emit code for (a0, b0, a1, b1) and (a2, b2, a3, b3), in each quarter of the vectors. That is quick on any CPU."""
    first = [vector + quarter + lane for quarter in range(0, LANES, 4) for lane in (0, 1) for vector in (0, LANES)]
    return [_picked(builder, a, b, [pick + shift for pick in first]) for shift in (0, 2)]


@_operation
def transpose(_: Any, source: Any, target: Any, first_row: Any) -> Any:
    """Write the lanes of the first sixteen rows of `source` as the rows of another array, from `first_row` on.

    Four rows are made at a time, so that they fit into the registers of any CPU.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = _data(context, builder, source, values[0])
        written = _row_address(context, builder, signature.args[1:], values[1:])

        def from_every_fourth_row(row: int, lane: int) -> Any:
            a, b, c, d = (_load_part(builder, data, _INDEX(own * LANES + lane), 4) for own in range(row, LANES, 4))
            return _joined(builder, _joined(builder, a, b), _joined(builder, c, d))

        for lane in range(0, LANES, 4):
            a, b, c, d = (from_every_fourth_row(row, lane) for row in range(4))
            (a, c), (b, d) = _interleaved(builder, a, c), _interleaved(builder, b, d)
            for number, row in enumerate([*_interleaved(builder, a, b), *_interleaved(builder, c, d)], lane):
                builder.store(row, builder.gep(written, [_INDEX(number)]), align=4)

    return types.none(source, target, first_row), generate


def _sorting_stages(stages: Sequence[int]) -> Callable[..., None]:
    """Return a code generator for stages of the network in `sorting.py`. Each is given by the bits that it flips."""

    def put_smaller_first(builder: Any, places: list[Any]) -> None:
        rows = [builder.load(place, align=4) for place in places]
        for flipped_bits in stages:
            for low in (row for row in range(LANES) if row < row ^ flipped_bits):
                a, b = rows[low], rows[low ^ flipped_bits]
                rows[low] = builder.select(builder.fcmp_ordered("<", a, b), a, b)
                rows[low ^ flipped_bits] = builder.select(builder.fcmp_ordered("<", b, a), a, b)
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        # Only AVX-512 has the registers for sixteen whole rows. Other CPUs sort one half of the lanes at a time.
        _, _, cpu_features = context.codegen().magic_tuple()
        parts = 1 if "+avx512f" in cpu_features else 2
        first = _row_address(context, builder, signature.args, values)
        first = builder.bitcast(first, ir.VectorType(first.type.pointee.element, LANES // parts).as_pointer())
        for part in range(parts):
            put_smaller_first(builder, [builder.gep(first, [_INDEX(row * parts + part)]) for row in range(LANES)])

    return generate


@_operation
def sort_sixteen(_: Any, array: Any, first_row: Any) -> Any:
    """Sort sixteen rows of floats in place, each lane by itself."""
    return types.none(array, first_row), _sorting_stages((1, 3, 1, 7, 2, 1, 15, 4, 2, 1))


@_operation
def sort_bitonic(_: Any, array: Any, first_row: Any) -> Any:
    """Do `sort_sixteen` in fewer stages, for lanes whose values first rise and then fall, or the reverse."""
    return types.none(array, first_row), _sorting_stages((8, 4, 2, 1))


@_operation
def neighbour_sums(_: Any, a: Any, b: Any) -> Any:
    """Return (c[0] + c[1], c[2] + c[3], …), where c is a followed by b."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*(_picked(builder, values[0], values[1], range(first, 2 * LANES, 2)) for first in (0, 1)))

    return a(a, b), generate


@_operation
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a · b + c. It is rounded once on a CPU with a fused multiply-add instruction, and twice on others.

    `llvm.fma` would round once everywhere, but on those other CPUs by a slow call to the C library for every lane.
    """
    return _first_lanes(a, b, c)(a, b, c), _elementwise(_llvm("fmuladd"))


@_operation
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _elementwise(_llvm("sqrt"))


@_operation
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where a < b, and `otherwise` in the others."""

    def emit(builder: Any, left: Any, right: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return _first_lanes(a, b)(a, b, then, otherwise), _elementwise(emit)


def _compared(builder: Any, left: Any, right: Any) -> Any:
    """Emit code that gives an integer with one bit for each lane, which is set where left < right."""
    compare = builder.icmp_unsigned if left.type.element == _INDEX else builder.fcmp_ordered
    return builder.bitcast(compare("<", left, right), ir.IntType(LANES))


@_operation
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Return whether a < b in at least one lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.icmp_unsigned("!=", _compared(builder, left, right), ir.IntType(LANES)(0))

    return types.boolean(a, b), _elementwise(emit)


@_operation
def where_less(_: Any, a: Any, b: Any) -> Any:
    """Return an integer whose bit number i is set if a < b in the lane i."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.zext(_compared(builder, left, right), ir.IntType(64))

    return types.int64(a, b), _elementwise(emit)


@_operation
def align_stack(_: Any) -> Any:
    """Align the calling kernel's stack, so that lanes which do not fit in registers never straddle two cache lines."""

    def generate(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.alignstack = _CACHE_LINE_BYTES
        builder.function.attributes.add("noinline")  # llvmlite leaves a lone alignment out

    return types.none(), generate
