"""Helpers for kernels: vectors that run along the lanes of adjacent rows, and prefetching.

A vector is named by its array and its first row: entry i is lane i % WIDTH of row i // WIDTH from
there. Arrays are flat, and nothing here checks bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from efce_spiel.numerics.compiled import Floats, step
from efce_spiel.numerics.lanes import WIDTH, broadcast, load, store

# How far ahead of its work a kernel asks for rows: about the time that memory takes to answer.
ROWS_AHEAD = 32


@step
def rows_for(entries: int) -> int:
    """The number of rows that hold so many entries."""
    return (entries + WIDTH - 1) // WIDTH


@step
def entry(array: Floats, vector: int, index: int) -> float:
    """Reads one entry. An unsigned index spares Numba its check for a negative one."""
    return array[np.uint64(vector * WIDTH + index)]


@step
def set_entry(array: Floats, vector: int, index: int, value: float) -> None:
    """Writes one entry."""
    array[np.uint64(vector * WIDTH + index)] = value


@step
def clear(array: Floats, vector: int, rows: int) -> None:
    """Sets a vector to zero."""
    for row in range(rows):
        store(array, vector + row, broadcast(0.0))


@step
def add_multiple(array: Floats, vector: int, factor: float, other: int, rows: int) -> None:
    """Adds `factor` times the vector `other` to `vector`."""
    for row in range(rows):
        total = load(array, vector + row) + factor * load(array, other + row)
        store(array, vector + row, total)


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Asks the processor to bring a row into its cache. A row outside the array does no harm."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(data, [builder.mul(args[1], args[1].type(WIDTH))])
        pointer = ir.IntType(8).as_pointer()
        address = builder.bitcast(address, pointer)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for_reading = flag(0)
        keep_in_all_caches = flag(3)
        is_data = flag(1)
        builder.call(function, [address, for_reading, keep_in_all_caches, is_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), lower
