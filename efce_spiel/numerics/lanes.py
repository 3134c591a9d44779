"""A vector of eight floats for Numba, so that a kernel serves eight things at once.

A `Lanes` value supports + - * / and `abs`, with other `Lanes` or with floats. Kernels written
with it read like scalar code, and compile to vector instructions by construction: LLVM maps the
type to one AVX-512 register, two of AVX2 or four of NEON. Loops left to the auto-vectoriser pay
for alias checks and remainders, which at two or three actions cost more than the work.

A *row* is eight adjacent floats of a C-contiguous array. Nothing here checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from efce_spiel.numerics.compiled import Floats, Ints

WIDTH = 8

Lanes: TypeAlias = float  # To a type checker: they behave alike.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = [ir.IntType(32)(lane) for lane in range(WIDTH)]


def zero_rows(*shape: int) -> Floats:
    """Zeros of shape (*shape, WIDTH), each row on a cache line of its own."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    skip = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[skip : skip + size].reshape(*shape, WIDTH)


def fill_lanes(items: Ints, opens_run: npt.NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Deals `items` into rows, in order; one that opens a run starts a new row.

    Returns the rows, whose spare lanes repeat their first, and the number of lanes that each uses.
    """
    position = np.arange(len(items))
    lane = (position - np.maximum.accumulate(position * opens_run)) % WIDTH
    row = np.cumsum(lane == 0) - 1
    rows = items[lane == 0].repeat(WIDTH).reshape(-1, WIDTH)
    rows[row, lane] = items
    return rows, np.bincount(row)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_lanes = _LanesType()


class _Emitter:
    """Writes the LLVM instructions of one call."""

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
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, scalar in zip(_LANE, scalars, strict=True):
            vector = self.builder.insert_element(vector, scalar, lane)
        return vector

    def row(self, data: ir.Value, row: ir.Value) -> ir.Value:
        return self.builder.gep(data, [self.builder.mul(row, row.type(WIDTH))])

    def vector_at(self, data: ir.Value, row: ir.Value) -> ir.Value:
        return self.builder.bitcast(self.row(data, row), _VECTOR.as_pointer())

    def element(self, lane: ir.Value) -> ir.Value:
        """The address of one lane's element, from (array, offset, indices, row)."""
        builder, (data, offset, indices, row) = self.builder, self.args[:4]
        index = builder.zext(builder.load(builder.gep(self.row(indices, row), [lane])), row.type)
        return builder.gep(builder.gep(data, [offset]), [index])

    def write_first_lanes(self) -> None:
        builder, (values, count) = self.builder, self.args[4:]
        done = builder.append_basic_block()
        for number, lane in enumerate(_LANE, start=1):
            builder.store(builder.extract_element(values, lane), self.element(lane))
            more = builder.append_basic_block()
            builder.cbranch(builder.icmp_signed(">", count, count.type(number)), more, done)
            builder.position_at_end(more)
        builder.branch(done)
        builder.position_at_end(done)

    def add_lanes(self) -> None:
        for lane in _LANE:
            address, value = self.element(lane), self.builder.extract_element(self.args[4], lane)
            self.builder.store(self.builder.fadd(self.builder.load(address), value), address)


def _lowering(emit: Callable[..., ir.Value | None]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        emitter = _Emitter(context, builder, signature, args)
        result = emit(emitter, *emitter.args)
        return context.get_dummy_value() if signature.return_type == types.void else result

    return lower


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """The same float in every lane."""
    return _lanes(types.float64), _lowering(lambda out, vector: vector)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of `array`."""
    return _lanes(array, row), _lowering(
        lambda out, data, row: out.builder.load(out.vector_at(data, row), align=8)
    )


@intrinsic
def store(_: Any, array: Any, row: Any, values: Any) -> Any:
    """Overwrites one row of `array`."""
    return types.void(array, row, values), _lowering(
        lambda out, data, row, values: out.builder.store(values, out.vector_at(data, row), align=8)
    )


@intrinsic
def gather(_: Any, array: Any, offset: Any, indices: Any, row: Any) -> Any:
    """`array.flat[offset + indices[row]]`. Scalar loads: hardware gathers are often slower."""
    return _lanes(array, offset, indices, row), _lowering(
        lambda out, *_: out.pack([out.builder.load(out.element(lane)) for lane in _LANE])
    )


@intrinsic
def scatter(_: Any, array: Any, offset: Any, indices: Any, row: Any, new: Any, count: Any) -> Any:
    """Writes the first `count` >= 1 lanes of `new` where `gather` would read."""
    signature = types.void(array, offset, indices, row, new, count)
    return signature, _lowering(lambda out, *_: out.write_first_lanes())


@intrinsic
def scatter_add(_: Any, array: Any, offset: Any, indices: Any, row: Any, more: Any) -> Any:
    """Adds every lane of `more` where `gather` would read, in turn, so indices may repeat."""
    return types.void(array, offset, indices, row, more), _lowering(lambda out, *_: out.add_lanes())


@intrinsic
def any_positive(_: Any, values: Any) -> Any:
    """Whether some lane is above 0."""

    def emit(out: _Emitter, vector: ir.Value) -> ir.Value:
        positive = out.builder.fcmp_ordered(">", vector, _VECTOR(None))
        bits = out.builder.bitcast(positive, ir.IntType(WIDTH))
        return out.builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(values), _lowering(emit)


@intrinsic
def where_above(_: Any, value: Any, threshold: Any, then: Any, otherwise: Any) -> Any:
    """`then if value > threshold else otherwise`, lane by lane."""
    return _lanes(value, threshold, then, otherwise), _lowering(
        lambda out, value, threshold, then, otherwise: out.builder.select(
            out.builder.fcmp_ordered(">", value, threshold), then, otherwise
        )
    )


@intrinsic
def lane_sum(_: Any, values: Any) -> Any:
    """The sum of the lanes, added pairwise in a fixed order."""

    def emit(out: _Emitter, vector: ir.Value) -> ir.Value:
        while half := vector.type.count // 2:
            masks = ir.VectorType(ir.IntType(32), half)
            low = out.builder.shuffle_vector(vector, vector, masks(_LANE[:half]))
            high = out.builder.shuffle_vector(vector, vector, masks(_LANE[half : 2 * half]))
            vector = out.builder.fadd(low, high)
        return out.builder.extract_element(vector, _LANE[0])

    return types.float64(values), _lowering(emit)


def _define_operator(instruction: str, *operators: Callable[..., object]) -> None:
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
    for function in operators:
        type_callable(function)(lambda _: lambda a, b: _lanes if (a, b) in operands else None)
        for pair in operands:
            lower = _lowering(lambda out, a, b: getattr(out.builder, instruction)(a, b))
            lower_builtin(function, *pair)(lower)


def _emit_abs(out: _Emitter, vector: ir.Value) -> ir.Value:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{WIDTH}f64"
    return out.builder.call(
        cgutils.get_or_insert_function(out.builder.module, kind, name), [vector]
    )


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)
type_callable(abs)(lambda _: lambda value: _lanes if value == _lanes else None)
lower_builtin(abs, _lanes)(_lowering(_emit_abs))
