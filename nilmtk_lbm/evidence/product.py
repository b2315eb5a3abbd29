"""Products of thin single-precision matrices.

BLAS spends about as long repacking such shapes as multiplying them, and starts threads of its own. This
kernel reads both where they lie, and its sums run in one fixed order.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from nilmtk_lbm.support.jit import kernel

Singles = NDArray[np.float32]

LANES = 16  # a product's columns must be a multiple of this
_ROWS = 4
_DEPTH = 96  # the terms summed at a time, so that they stay in the fastest cache

_intrinsic: Any = extending.intrinsic  # its annotations count the typing context as an argument


@kernel
def product(left: Singles, right: Singles) -> Singles:
    """`left @ right`. `left` may have any strides; `right` must be contiguous, and whole `LANES` wide."""
    (rows, depth), columns = left.shape, right.shape[1]
    if columns % LANES or len(right) != depth:
        raise ValueError("The matrices' shapes do not agree.")
    out = np.zeros((-(-rows // _ROWS) * _ROWS, columns), np.float32)
    for begin in range(0, depth, _DEPTH):
        for row in range(0, rows, _ROWS):
            for column in range(0, columns, LANES):
                _add_tile(out, left, right, row, column, begin, min(begin + _DEPTH, depth))
    return out[:rows]


@_intrinsic
def _add_tile(_: Any, out: Any, left: Any, right: Any, row: Any, column: Any, begin: Any, end: Any) -> Any:
    """Add terms `begin` to `end` to a tile of `out`, held in vector registers. Spare rows repeat the last."""
    if right.layout != "C" or not left.dtype == right.dtype == types.float32:
        return None
    vector, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, (top, first, start, stop) = signature.args, arguments[3:]
        arrays = [context.make_array(kinds[i])(context, builder, arguments[i]) for i in range(3)]

        def number(which: int, *at: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[which], arrays[which], at)

        def lanes(which: int, at: Any) -> Any:
            return builder.bitcast(number(which, at, first), vector.as_pointer())

        last = builder.sub(builder.extract_value(arrays[1].shape, 0), top.type(1))
        rows = [builder.add(top, top.type(r)) for r in range(_ROWS)]
        read = [builder.select(builder.icmp_signed("<", r, last), r, last) for r in rows]
        sums = [cgutils.alloca_once_value(builder, builder.load(lanes(0, r), align=4)) for r in rows]
        with cgutils.for_range(builder, stop, start=start) as loop:
            terms = builder.load(lanes(2, loop.index), align=4)
            for r, total in zip(read, sums, strict=True):
                one = builder.insert_element(vector(None), builder.load(number(1, r, loop.index)), index(0))
                factor = builder.shuffle_vector(one, one, ir.VectorType(index, LANES)(None))
                term = builder.fmul(factor, terms, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for r, total in zip(rows, sums, strict=True):
            builder.store(builder.load(total), lanes(0, r), align=4)

    return types.void(out, left, right, types.intp, types.intp, types.intp, types.intp), build
