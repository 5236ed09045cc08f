"""Small arrays of fixed shape that live in SIMD registers, for Numba.

A `Block` has three axes, and broadcasts as NumPy does. A scalar field is (1, 1, lanes), a vector
(1, dim, lanes), a gradient (dim, dim, lanes). The shape travels in an array's dtype, so one loop
serves two and three dimensions, and one member or eight, each compiled on its own.

`packs` moves blocks between an array and the lanes.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from . import registers
from .registers import FLOAT, INDEX, Shape, packed, rearranged, unpacked

QUAD = 4  # values in the narrowest SIMD register
_FAST = ("contract", "reassoc", "nsz")


@functools.cache
def _record(kind: np.dtype, shape: Shape, stride: int) -> np.dtype:
    fields = {"names": ["block"], "formats": [(kind, shape)], "itemsize": stride * kind.itemsize}
    return np.dtype(fields)  # type: ignore[call-overload]


def padded_size(size: int) -> int:
    """The values that a block of a field should take up. A 3D vector moves fastest as four."""
    return size if size < 3 else size + -size % QUAD


def blocks(array: np.ndarray, *shape: int, padded: bool = False) -> np.ndarray:
    """View a contiguous array as a row of blocks. If `padded`, each takes its `padded_size`."""
    if not array.flags.c_contiguous:
        raise ValueError("blocks need a contiguous array")
    size = math.prod(shape)
    return array.reshape(-1).view(
        _record(array.dtype, shape, padded_size(size) if padded else size)
    )


def field(count: int, *shape: int) -> np.ndarray:
    """So many padded blocks of zeros."""
    return blocks(zeros(count, padded_size(math.prod(shape))), *shape, padded=True)


def zeros(*shape: int) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 16, np.float32)
    offset = -spare.ctypes.data % 64 // 4
    return spare[offset : offset + size].reshape(shape)


class Block(types.Type):
    def __init__(self, shape: Shape) -> None:
        self.shape = tuple(map(int, shape))
        self.size = int(np.prod(shape))
        super().__init__(f"Block{self.shape}")

    @property
    def places(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.shape)


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: Block) -> None:
        super().__init__(manager, block, registers.type_for(block.shape))


def shape_in(kind: Any) -> Shape:
    """Of the blocks of an array's type."""
    return tuple(kind.dtype.typeof("block").shape)


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The code for a pointer to a block, with its padding."""
    element = context.get_value_type(kind.dtype.typeof("block").dtype)
    stride = kind.dtype.size // context.get_abi_sizeof(element)
    data = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, element.as_pointer()
    )
    first = builder.gep(data, [builder.mul(index, index.type(stride))], inbounds=True)
    return builder.bitcast(first, ir.VectorType(element, stride).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Block `index` of an array, as float32."""
    result = Block(shape_in(array))

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        found = registers.loaded(
            builder, address(context, builder, array, *arguments), result.shape
        )
        floats = ir.VectorType(FLOAT, found[0].type.count)
        if found[0].type != floats:
            found = [builder.sitofp(each, floats) for each in found]
        return packed(builder, found)

    return result(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the memory a page beyond block `index`, since the processor stops at a page's end."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        place = builder.bitcast(address(context, builder, array, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        ask = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read = INDEX(0)
        first_level = INDEX(3)
        data = INDEX(1)
        builder.call(ask, [builder.gep(place, [INDEX(4096)]), read, first_level, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a block; only its size has to fit."""
    if value.size != math.prod(shape_in(array)):
        return None

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = address(context, builder, array, *arguments[:2])
        for at, vector in registers.placed(builder, pointer, unpacked(builder, arguments[2])):
            builder.store(vector, at, align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), emit


def _elementwise(kinds: tuple[Any, ...], combine: Callable[..., Any]) -> Any:
    """The signature and code of an operation on blocks and numbers, after broadcasting."""
    result = Block(np.broadcast_shapes(*(k.shape for k in kinds if isinstance(k, Block))))

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        spread = []
        for kind, value in zip(kinds, arguments, strict=True):
            if isinstance(kind, Block):
                own = unpacked(builder, value)
            else:
                number = context.cast(builder, value, kind, types.float32)
                own = [builder.insert_element(ir.VectorType(FLOAT, 1)(None), number, INDEX(0))]
                kind = Block((1, 1, 1))
            spread.append(rearranged(builder, own, np.broadcast_to(kind.places, result.shape)))
        return packed(builder, [combine(builder, *each) for each in zip(*spread, strict=True)])

    return result(*kinds), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    """Not by `overload`, which would compile a function of its own for each pair of shapes."""

    def operation(kinds: tuple[Any, ...]) -> Any:
        return _elementwise(
            kinds, lambda builder, x, y: getattr(builder, instruction)(x, y, flags=_FAST)
        )

    def result(a: Any, b: Any) -> Any:
        has_block = isinstance(a, Block) or isinstance(b, Block)
        return operation((a, b))[0].return_type if has_block else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(signature.args)[1](context, builder, signature, arguments)

    for name in operators:
        type_callable(name)(lambda _: result)
        for kinds in ((Block, Block), (Block, types.Number), (types.Number, Block)):
            lower_builtin(name, *kinds)(emit)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")


@intrinsic
def where_positive(_: Any, test: Any, yes: Any, no: Any) -> Any:
    return _elementwise(
        (test, yes, no),
        lambda builder, t, a, b: builder.select(builder.fcmp_ordered(">", t, t.type(None)), a, b),
    )


def _extreme(comparison: str) -> Any:
    @intrinsic
    def choose(_: Any, a: Any, b: Any) -> Any:
        return _elementwise(
            (a, b),
            lambda builder, x, y: builder.select(builder.fcmp_ordered(comparison, x, y), x, y),
        )

    return choose


larger = _extreme(">")
smaller = _extreme("<")


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def combine(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(x.type, [x.type])
        return builder.call(
            cgutils.get_or_insert_function(
                builder.module, signature, f"llvm.sqrt.v{x.type.count}f32"
            ),
            [x],
        )

    return _elementwise((value,), combine)


@intrinsic
def zeros_like(_: Any, like: Any) -> Any:
    """Zeros of the same shape."""
    return _elementwise((like,), lambda _, x: x.type(None))


@intrinsic
def shaped_like(_: Any, value: Any, like: Any) -> Any:
    """The same values, in the shape of another block of their size."""
    if value.size != like.size:
        return None
    return _sum_of(value, [value.places.reshape(like.shape)], like)


@intrinsic
def any_positive(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        vector = registers.vector_at(builder, unpacked(builder, arguments[0]), value.places)
        positive = builder.fcmp_ordered(">", vector, vector.type(None))
        bits = builder.bitcast(positive, ir.IntType(value.size))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value), emit


def _sum_of(value: Any, terms: Any, *unused: Any) -> Any:
    """The signature and code of a sum of rearrangements of one block."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        own = unpacked(builder, arguments[0])
        picked = (rearranged(builder, own, places) for places in terms)
        add = functools.partial(builder.fadd, flags=_FAST)
        return packed(builder, [functools.reduce(add, each) for each in zip(*picked, strict=True)])

    return Block(terms[0].shape)(value, *unused), emit


@intrinsic
def transpose(_: Any, value: Any) -> Any:
    """Swap the first two axes: a row becomes a column."""
    return _sum_of(value, [value.places.swapaxes(0, 1)])


@intrinsic
def swap_lanes(_: Any, value: Any) -> Any:
    """Swap the last two axes."""
    return _sum_of(value, [value.places.swapaxes(1, 2)])


@intrinsic
def sum_rows(_: Any, value: Any) -> Any:
    """Sum over the first axis."""
    return _sum_of(value, value.places[:, None])


@intrinsic
def trace(_: Any, value: Any) -> Any:
    """Sum over the diagonal of the first two axes."""
    return _sum_of(value, np.einsum("iil->il", value.places)[:, None, None])


@intrinsic
def product(_: Any, left: Any, right: Any) -> Any:
    """The matrix product over the first two axes."""
    result = Block((left.shape[0], right.shape[1], max(left.shape[2], right.shape[2])))

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        terms = []
        for k in range(left.shape[1]):
            factors = [
                rearranged(builder, unpacked(builder, each), np.broadcast_to(places, result.shape))
                for each, places in zip(
                    arguments, (left.places[:, k, None], right.places[None, k]), strict=True
                )
            ]
            terms.append([builder.fmul(a, b, flags=_FAST) for a, b in zip(*factors, strict=True)])
        add = functools.partial(builder.fadd, flags=_FAST)
        return packed(builder, [functools.reduce(add, each) for each in zip(*terms, strict=True)])

    return result(left, right), emit


@intrinsic
def narrow(_: Any, value: Any) -> Any:
    """Sum a large block over its second axis. A small one fits the registers, and stays."""
    columns = value.places.swapaxes(0, 1)[:, :, None]
    return _sum_of(value, columns if value.size > 32 else [value.places])


def single(array: np.ndarray, *shape: int) -> np.ndarray:
    """As `blocks`, from a copy in single precision."""
    return blocks(np.ascontiguousarray(array, dtype=np.float32), *shape)
