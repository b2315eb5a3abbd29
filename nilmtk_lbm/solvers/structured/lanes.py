"""A numba type for eight doubles in vector registers, with arithmetic and unchecked memory access.

LLVM splits the type to fit the processor: one register with AVX-512, two with AVX2, four with NEON.
Arrays here are flat and contiguous. Nothing checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
TILE = 4  # rows that `tile` works on at once
TILE_SIZE = TILE * LANES
AHEAD = 64 * LANES  # how far `stream` prefetches

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

# For functions that only kernels call. They allocate nothing, so need no reference counts.
_INNER: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
inner: Any = numba.njit(**_INNER)
inlined: Any = numba.njit(forceinline=True, **_INNER)

intrinsic: Any = numba.extending.intrinsic  # its annotations count the typing context as an argument


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of element `arguments[1]` of the array `arguments[0]`."""
    # Marks the calling function so that LLVM unrolls none of its loops. They are a few turns long, and
    # unrolled they spend more on entry and spills than on work.
    builder.function.attributes.add("optsize")
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]], inbounds=True)


def _vector_address(*where: Any) -> Any:
    return where[1].bitcast(_address(*where), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for `array[index]` ahead of its use. The index may be out of range."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index : index + LANES] = value`, which may be a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _widen(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _vector_address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, types.intp), emit


@intrinsic
def poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`, without numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments))

    return types.void(array, types.intp, array.dtype), emit


@intrinsic
def gather(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """`array[index::stride][:LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, vector = _address(context, builder, signature, arguments), _VECTOR(None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, builder.load(address), _INDEX(lane))
            address = builder.gep(address, [arguments[2]])
        return vector

    return _lanes(array, types.intp, types.intp), emit


def _elementwise(operation: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator for an operation whose arguments are each a vector or a number."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return operation(builder, *[_widen(context, builder, *pair) for pair in pairs])

    return emit


def _reduction(operation: Callable[..., Any]) -> Any:
    """An intrinsic that folds a vector into a number, by halves."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, size = arguments[0], LANES
        while size > 1:
            size //= 2
            picks = (ir.VectorType(_INDEX, size)(list(range(start, start + size))) for start in (0, size))
            vector = operation(builder, *[builder.shuffle_vector(vector, vector, pick) for pick in picks])
        return builder.extract_element(vector, _INDEX(0))

    return intrinsic(lambda _, vector: (types.float64(_lanes), emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum fuse. Nothing may be reordered.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _define_operator(name: str, *symbols: Any) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for pair in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(symbol, *pair)(_elementwise(_arithmetic(name)))


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)

splat = intrinsic(lambda _, number: (_lanes(types.float64), _elementwise(lambda builder, vector: vector)))
larger = intrinsic(lambda _, a, b: (_lanes(a, b), _elementwise(_pick(">"))))
smaller = intrinsic(lambda _, a, b: (_lanes(a, b), _elementwise(_pick("<"))))
total = _reduction(_arithmetic("fadd"))
largest = _reduction(_pick(">"))


@inlined
def stream(array: Any, index: int, way: int) -> Any:
    """`load`, in a pass up (or with `way` -1, down) an array that a long day pushes out of the cache."""
    prefetch(array, index + way * AHEAD)
    return load(array, index)


@inlined
def tile(
    sums: Any,
    count: int,
    numbers: Any,
    at: int,
    down: int,
    across: int,
    vectors: Any,
    start: int,
    stride: int,
) -> Any:
    """A small matrix product that stays in registers. For each j below `TILE`:

    `sums[j] + sum over k < count of numbers[at + k * down + j * across] * load(vectors, start + k * stride)`
    """
    first, second, third, fourth = sums
    for _ in range(count):
        vector = load(vectors, start)
        first += peek(numbers, at) * vector
        second += peek(numbers, at + across) * vector
        third += peek(numbers, at + 2 * across) * vector
        fourth += peek(numbers, at + 3 * across) * vector
        at += down
        start += stride
    return first, second, third, fourth


@inlined
def empty_tile() -> Any:
    zero = splat(0.0)
    return zero, zero, zero, zero


@inlined
def store_tile(array: Any, index: int, stride: int, rows: Any) -> None:
    store(array, index, rows[0])
    store(array, index + stride, rows[1])
    store(array, index + 2 * stride, rows[2])
    store(array, index + 3 * stride, rows[3])
