"""Small arrays of fixed shape that live in SIMD registers, for Numba.

A `Block` has three axes, and broadcasts as NumPy does. A scalar field is (1, 1, lanes), a vector
(1, dim, lanes), a gradient (dim, dim, lanes). The shape travels in an array's dtype, so one loop
serves two and three dimensions, and one member or eight, each compiled on its own.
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

Shape = tuple[int, ...]
_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)
_FAST = ("contract", "reassoc", "nsz")


@functools.cache
def _record(kind: np.dtype, shape: Shape) -> np.dtype:
    return np.dtype([("block", kind, shape)])


def blocks(array: np.ndarray, *shape: int) -> np.ndarray:
    """View a contiguous array as a row of blocks."""
    if not array.flags.c_contiguous:
        raise ValueError("blocks need a contiguous array")
    return array.reshape(-1).view(_record(array.dtype, shape))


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
        super().__init__(manager, block, ir.VectorType(_FLOAT, block.size))


def _pick(builder: Any, value: Any, places: np.ndarray) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, places.size), places.ravel().tolist())
    return builder.shuffle_vector(value, value, mask)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """The address of a block, and the type of its elements."""
    nested = kind.dtype.typeof("block")
    element = context.get_value_type(nested.dtype)
    size = int(np.prod(nested.shape))
    data = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, element.as_pointer()
    )
    first = builder.gep(data, [builder.mul(index, index.type(size))], inbounds=True)
    return builder.bitcast(first, ir.VectorType(element, size).as_pointer()), element


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Block `index` of an array, as float32."""
    result = Block(array.dtype.typeof("block").shape)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer, element = _pointer(context, builder, array, *arguments)
        value = builder.load(pointer, align=1)
        return (
            value
            if element == _FLOAT
            else builder.sitofp(value, ir.VectorType(_FLOAT, result.size))
        )

    return result(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the memory a page beyond block `index`, since the processor stops at a page's end."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        place = builder.bitcast(_pointer(context, builder, array, *arguments)[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        ask = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read = _INDEX(0)
        first_level = _INDEX(3)
        data = _INDEX(1)
        builder.call(ask, [builder.gep(place, [_INDEX(4096)]), read, first_level, data])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Store a block; only its size has to fit."""
    if value.size != np.prod(array.dtype.typeof("block").shape):
        return None

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2])[0], align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), emit


def _packed(array: Any, indices: Any) -> tuple[Block, np.ndarray]:
    """The type of a pack of an array's blocks, and where each block's values lie in it."""
    rows, columns, lanes = array.dtype.typeof("block").shape
    [count] = indices.dtype.typeof("block").shape
    pack = Block((rows, columns, lanes * count))
    return pack, np.moveaxis(pack.places.reshape(rows, columns, count, lanes), 2, 0).reshape(
        count, -1
    )


def _addresses(context: Any, builder: Any, kinds: Any, arguments: Any) -> list[Any]:
    """Those of array[indices[pack] & mask], for each index of the pack."""
    (array, indices) = kinds
    (values, table, pack, mask) = arguments[:4]
    first = builder.bitcast(
        _pointer(context, builder, indices, table, pack)[0], _INDEX.as_pointer()
    )
    found = []
    for offset in range(indices.dtype.typeof("block").shape[0]):
        index = builder.zext(builder.load(builder.gep(first, [_INDEX(offset)])), mask.type)
        found.append(_pointer(context, builder, array, values, builder.and_(index, mask))[0])
    return found


@intrinsic
def gather(_: Any, array: Any, indices: Any, pack: Any, mask: Any) -> Any:
    """The blocks at a pack of indices, side by side in the lanes. `mask` wraps a ring."""
    result, places = _packed(array, indices)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        parts = [
            builder.load(at, align=1)
            for at in _addresses(context, builder, (array, indices), arguments)
        ]
        while len(parts) > 1:
            size = 2 * parts[0].type.count
            joined = ir.Constant(ir.VectorType(_INDEX, size), list(range(size)))
            parts = [
                builder.shuffle_vector(a, b, joined)
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return _pick(builder, parts[0], np.argsort(places.ravel()))

    return result(array, indices, types.intp, types.intp), emit


def _scattering(adds: bool) -> Any:
    @intrinsic
    def spread(_: Any, array: Any, indices: Any, pack: Any, mask: Any, value: Any) -> Any:
        """The reverse of `gather`, one block after another, so that an index may repeat."""
        expected, places = _packed(array, indices)
        if value.shape != expected.shape:
            return None

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            in_order = _pick(builder, arguments[4], places)
            addresses = _addresses(context, builder, (array, indices), arguments)
            for at, own in zip(
                addresses, np.arange(places.size).reshape(places.shape), strict=True
            ):
                part = _pick(builder, in_order, own)
                builder.store(
                    builder.fadd(builder.load(at, align=1), part) if adds else part, at, align=1
                )
            return context.get_dummy_value()

        return types.none(array, indices, types.intp, types.intp, value), emit

    return spread


scatter = _scattering(adds=False)
scatter_add = _scattering(adds=True)


def _elementwise(kinds: tuple[Any, ...], combine: Callable[..., Any]) -> Any:
    """The signature and code of an operation on blocks and numbers, after broadcasting."""
    result = Block(np.broadcast_shapes(*(k.shape for k in kinds if isinstance(k, Block))))

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        spread = []
        for kind, value in zip(kinds, arguments, strict=True):
            if not isinstance(kind, Block):
                number = context.cast(builder, value, kind, types.float32)
                value = builder.insert_element(ir.VectorType(_FLOAT, 1)(None), number, _INDEX(0))
                kind = Block((1, 1, 1))
            spread.append(_pick(builder, value, np.broadcast_to(kind.places, result.shape)))
        return combine(builder, *spread)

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
                builder.module, signature, f"llvm.sqrt.v{value.size}f32"
            ),
            [x],
        )

    return _elementwise((value,), combine)


@intrinsic
def zeros_like(_: Any, like: Any) -> Any:
    """Zeros of the same shape."""
    return _elementwise((like,), lambda _, x: x.type(None))


def _sum_of(value: Any, terms: Any) -> Any:
    """The signature and code of a sum of rearrangements of one block."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        picked = [_pick(builder, arguments[0], places) for places in terms]
        return functools.reduce(lambda a, b: builder.fadd(a, b, flags=_FAST), picked)

    return Block(terms[0].shape)(value), emit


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
def narrow(_: Any, value: Any) -> Any:
    """Sum a large block over its second axis. A small one fits the registers, and stays."""
    columns = value.places.swapaxes(0, 1)[:, :, None]
    return _sum_of(value, columns if value.size > 32 else [value.places])


def single(array: np.ndarray, *shape: int) -> np.ndarray:
    """As `blocks`, from a copy in single precision."""
    return blocks(np.ascontiguousarray(array, dtype=np.float32), *shape)
