"""A vector of eight floats for Numba, so that a kernel serves eight things at once.

Each of the eight places in the vector is a *lane*. A kernel gives a lane to each infoset, sequence
or profile that it serves. A *row* is eight adjacent floats of a C-contiguous array.

A `Lanes` value supports + - * /, with other `Lanes` or with floats. Kernels written with it read
like scalar code, and compile to vector instructions by construction: LLVM maps the type to one
AVX-512 register, two of AVX2 or four of NEON. Loops left to the auto-vectoriser pay for alias
checks and remainders, which at two or three actions cost more than the work.

The functions marked `@in_llvm` exist only inside kernels, which call them without the first
argument. Each writes the LLVM instructions of one call. None of them checks bounds.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from efce_spiel.numerics.compiled import Floats, Ints

WIDTH = 8

Lanes: TypeAlias = float  # To a type checker: they behave alike.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(WIDTH)]


def zero_rows(*shape: int) -> Floats:
    """Zeros of shape (*shape, WIDTH), each row on a cache line of its own."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    first_float = memory.ctypes.data // memory.itemsize
    skip = -first_float % WIDTH
    return memory[skip : skip + size].reshape(*shape, WIDTH)


def fill_lanes(items: Ints, opens_run: npt.NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Deals `items` into rows, in order; one that opens a run starts a new row.

    Returns:
        The rows, whose spare lanes repeat their first, and the number of lanes that each uses.
    """
    position = np.arange(len(items))
    start_of_run = np.maximum.accumulate(position * opens_run)
    lane = (position - start_of_run) % WIDTH
    row = np.cumsum(lane == 0) - 1
    rows = items[lane == 0].repeat(WIDTH).reshape(-1, WIDTH)
    rows[row, lane] = items
    return rows, np.bincount(row)


class _LanesType(types.Type):
    """What Numba's type inference calls a vector."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells Numba to hold that type as an LLVM vector."""

    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_lanes = _LanesType("Lanes")


class Emitter:
    """Writes the LLVM instructions of one call.

    Attributes:
        builder: where instructions go.
        args: the call's arguments. An array has become the address of its data, an integer has 64
            bits, and a float fills a vector.
    """

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        self.builder = builder
        self.args = []
        for kind, value in zip(signature.args, args, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            elif isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int64)
            elif isinstance(kind, types.Float):
                value = self.pack([value] * WIDTH)
            self.args.append(value)

    def pack(self, scalars: list[ir.Value]) -> ir.Value:
        """The vector of these floats."""
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, scalar in zip(_LANE_NUMBERS, scalars, strict=True):
            vector = self.builder.insert_element(vector, scalar, lane)
        return vector

    def row(self, data: ir.Value, row: ir.Value) -> ir.Value:
        """The address of a row's first element."""
        return self.builder.gep(data, [self.builder.mul(row, row.type(WIDTH))])

    def vector_at(self, data: ir.Value, row: ir.Value) -> ir.Value:
        """The address of a row of floats, as that of a vector."""
        return self.builder.bitcast(self.row(data, row), _VECTOR.as_pointer())

    def element(self, lane: ir.Value) -> ir.Value:
        """The address of one lane's element, in a call that begins as `gather` does."""
        data, offset, indices, row = self.args[:4]
        index = self.builder.load(self.builder.gep(self.row(indices, row), [lane]))
        start = self.builder.gep(data, [offset])
        return self.builder.gep(start, [self.builder.zext(index, row.type)])

    def call(self, name: str, returns: ir.Type, *args: ir.Value) -> ir.Value:
        """Calls one of LLVM's own functions."""
        kind = ir.FunctionType(returns, [value.type for value in args])
        return self.builder.call(self.builder.module.declare_intrinsic(name, fnty=kind), args)


def _lowering(emit: Callable[..., ir.Value | None]) -> Callable[..., ir.Value]:
    """Turns `emit(emitter, *arguments)` into the function that Numba calls to write code."""

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        emitter = Emitter(context, builder, signature, args)
        result = emit(emitter, *emitter.args)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return lower


def in_llvm(returns: types.Type) -> Callable[[Callable[..., ir.Value | None]], Any]:
    """Turns `emit(emitter, *arguments)` into a function that kernels call with the arguments."""

    def decorate(emit: Callable[..., ir.Value | None]) -> Any:
        @functools.wraps(emit)  # Numba reads the parameters, all but the first.
        def define(_: Any, *argument_types: types.Type) -> Any:
            return returns(*argument_types), _lowering(emit)

        return intrinsic(define)

    return decorate


@in_llvm(_lanes)
def broadcast(out: Emitter, value: ir.Value) -> ir.Value:
    """The same float in every lane."""
    return value  # The emitter has spread it already.


@in_llvm(_lanes)
def load(out: Emitter, array: ir.Value, row: ir.Value) -> ir.Value:
    """One row of `array`."""
    return out.builder.load(out.vector_at(array, row), align=8)


@in_llvm(types.void)
def store(out: Emitter, array: ir.Value, row: ir.Value, values: ir.Value) -> None:
    """Overwrites one row of `array`."""
    out.builder.store(values, out.vector_at(array, row), align=8)


@in_llvm(types.void)
def prefetch(out: Emitter, array: ir.Value, row: ir.Value) -> None:
    """Asks the processor to bring a row into its cache. A row outside the array does no harm."""
    address = out.builder.bitcast(out.row(array, row), ir.IntType(8).as_pointer())
    flag = ir.IntType(32)
    for_reading = flag(0)
    keep_in_all_caches = flag(3)
    is_data = flag(1)
    out.call("llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_in_all_caches, is_data)


@in_llvm(_lanes)
def gather(out: Emitter, array: Any, offset: Any, indices: Any, row: Any) -> ir.Value:
    """`array.flat[offset + indices[row]]`, for `Indices`. Hardware gathers are often slower."""
    builder = out.builder
    start = builder.gep(array, [offset])
    # Loads are the bottleneck, so indices are read two at a time, the first in the low half.
    pairs = builder.bitcast(out.row(indices, row), row.type.as_pointer())
    positions = []
    for number in _LANE_NUMBERS[: WIDTH // 2]:
        pair = builder.load(builder.gep(pairs, [number]), align=4)
        positions += [builder.and_(pair, row.type(2**32 - 1)), builder.lshr(pair, row.type(32))]
    return out.pack([builder.load(builder.gep(start, [position])) for position in positions])


@in_llvm(types.void)
def scatter(
    out: Emitter, array: Any, offset: Any, indices: Any, row: Any, new: Any, count: Any
) -> None:
    """Writes the first `count` >= 1 lanes of `new` where `gather` would read."""
    builder = out.builder
    done = builder.append_basic_block()
    for written, lane in enumerate(_LANE_NUMBERS, start=1):
        builder.store(builder.extract_element(new, lane), out.element(lane))
        next_lane = builder.append_basic_block()
        has_more = builder.icmp_signed(">", count, count.type(written))
        builder.cbranch(has_more, next_lane, done)
        builder.position_at_end(next_lane)
    builder.branch(done)
    builder.position_at_end(done)


@in_llvm(types.void)
def scatter_add(out: Emitter, array: Any, offset: Any, indices: Any, row: Any, more: Any) -> None:
    """Adds every lane of `more` where `gather` would read, in turn, so indices may repeat."""
    for lane in _LANE_NUMBERS:
        address = out.element(lane)
        value = out.builder.extract_element(more, lane)
        out.builder.store(out.builder.fadd(out.builder.load(address), value), address)


@in_llvm(types.boolean)
def any_positive(out: Emitter, values: ir.Value) -> ir.Value:
    """Whether some lane is above 0."""
    positive = out.builder.fcmp_ordered(">", values, _VECTOR(None))
    bits = out.builder.bitcast(positive, ir.IntType(WIDTH))
    return out.builder.icmp_unsigned("!=", bits, bits.type(0))


@in_llvm(types.uint8)
def unequal_lanes(out: Emitter, some: ir.Value, others: ir.Value) -> ir.Value:
    """A bit for each lane, the lowest first: whether the two differ there."""
    return out.builder.bitcast(out.builder.fcmp_unordered("!=", some, others), ir.IntType(WIDTH))


@in_llvm(_lanes)
def where_above(out: Emitter, value: Any, threshold: Any, then: Any, otherwise: Any) -> ir.Value:
    """`then if value > threshold else otherwise`, lane by lane."""
    is_above = out.builder.fcmp_ordered(">", value, threshold)
    return out.builder.select(is_above, then, otherwise)


@in_llvm(_lanes)
def magnitude(out: Emitter, values: ir.Value) -> ir.Value:
    """`abs`, lane by lane."""
    return out.call(f"llvm.fabs.v{WIDTH}f64", _VECTOR, values)


@in_llvm(types.float64)
def lane_sum(out: Emitter, vector: ir.Value) -> ir.Value:
    """The sum of the lanes, added pairwise in a fixed order."""
    while vector.type.count > 1:
        half = vector.type.count // 2
        mask = ir.VectorType(ir.IntType(32), half)
        low = out.builder.shuffle_vector(vector, vector, mask(_LANE_NUMBERS[:half]))
        high = out.builder.shuffle_vector(vector, vector, mask(_LANE_NUMBERS[half : 2 * half]))
        vector = out.builder.fadd(low, high)
    return out.builder.extract_element(vector, _LANE_NUMBERS[0])


def _define_operator(function: Callable[..., object], instruction: str) -> None:
    """Makes a binary operator work on two vectors, or on a vector and a float."""
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def result_type(left: Any, right: Any) -> _LanesType | None:
        return _lanes if (left, right) in operands else None

    def emit(out: Emitter, left: ir.Value, right: ir.Value) -> ir.Value:
        return getattr(out.builder, instruction)(left, right)

    type_callable(function)(lambda context: result_type)
    for pair in operands:
        lower_builtin(function, *pair)(_lowering(emit))


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.imul, "fmul")
_define_operator(operator.truediv, "fdiv")
