"""Gathers the blocks at a *pack* of indices into the SIMD lanes, and scatters them back.

`mask` wraps the indices around a ring. `simd` explains blocks.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .registers import (
    Registers,
    joined,
    loaded,
    packed,
    placed,
    rearranged,
    shuffled,
    unpacked,
)
from .simd import QUAD, Block, address, shape_in

PACK = 8  # indices in a pack, for a single member
ALL = -1  # the mask of an array that is no ring


def _pack_of(array: Any, indices: Any) -> tuple[Block, np.ndarray]:
    """The type of a pack of an array's blocks, and where each block's values lie in it."""
    rows, columns, lanes = shape_in(array)
    [count] = shape_in(indices)
    pack = Block((rows, columns, lanes * count))
    by_block = np.moveaxis(pack.places.reshape(rows, columns, count, lanes), 2, 0)
    return pack, by_block


def _indices(context: Any, builder: Any, kind: Any, table: Any, pack: Any) -> list[Any]:
    whole = address(context, builder, kind, table, pack)
    element = whole.type.pointee.element
    first = builder.bitcast(whole, element.as_pointer())
    return [builder.load(builder.gep(first, [pack.type(i)])) for i in range(shape_in(kind)[0])]


def _addresses(
    context: Any, builder: Any, kind: Any, array: Any, indices: list[Any], mask: Any
) -> list[Any]:
    wrapped = (builder.and_(builder.zext(index, mask.type), mask) for index in indices)
    return [address(context, builder, kind, array, index) for index in wrapped]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four registers hold two 4 by 4 matrices side by side. Each is transposed in its place.

    LLVM does not find these eight instructions by itself, and takes three times as many.
    """
    interleaved = np.array([0, 8, 1, 9, 4, 12, 5, 13])
    paired = np.array([0, 1, 8, 9, 4, 5, 12, 13])
    found = []
    for upper in (0, 2):
        first = shuffled(builder, rows[0], interleaved + upper, rows[1])
        second = shuffled(builder, rows[2], interleaved + upper, rows[3])
        found += [shuffled(builder, first, paired + offset, second) for offset in (0, 2)]
    return found


def _moves_by_quads(addresses: list[Any], places: np.ndarray) -> bool:
    """Whether these are padded blocks of one lane."""
    count, _, _, lanes = places.shape
    return count == PACK and lanes == 1 and addresses[0].type.pointee.count % QUAD == 0


def _quads(builder: Any, addresses: list[Any], number: int) -> list[Any]:
    """The address of each block's quad of that number."""
    quad = ir.VectorType(ir.FloatType(), QUAD).as_pointer()
    return [builder.gep(builder.bitcast(at, quad), [ir.IntType(32)(number)]) for at in addresses]


def _gathered(builder: Any, addresses: list[Any], places: np.ndarray) -> Registers:
    rows, columns, _ = shape = places.shape[1:]
    if not _moves_by_quads(addresses, places):
        parts = [each for at in addresses for each in loaded(builder, at, shape)]
        return rearranged(builder, parts, np.argsort(places.ravel()).reshape(rows, columns, -1))
    components = []
    for number in range(-(-rows * columns // QUAD)):
        quads = [builder.load(at, align=1) for at in _quads(builder, addresses, number)]
        components += _transposed(builder, [joined(builder, quads[i::QUAD]) for i in range(QUAD)])
    return components[: rows * columns]


def _pieces(
    builder: Any, addresses: list[Any], places: np.ndarray, pack: Registers
) -> list[tuple[Any, Any]]:
    """Pointers, and what belongs at each."""
    found = []
    if not _moves_by_quads(addresses, places):
        for at, own in zip(addresses, places, strict=True):
            found += placed(builder, at, rearranged(builder, pack, own))
        return found
    components = [*pack, *[pack[0].type(None)] * (-len(pack) % QUAD)]
    for number in range(len(components) // QUAD):
        pairs = _transposed(builder, components[QUAD * number :][:QUAD])
        halves = np.arange(PACK).reshape(2, QUAD)
        quads = [shuffled(builder, pair, half) for half in halves for pair in pairs]
        found += zip(_quads(builder, addresses, number), quads, strict=True)
    return found


@intrinsic
def gather(_: Any, array: Any, indices: Any, pack: Any, mask: Any) -> Any:
    """The blocks at a pack of indices, side by side in the lanes."""
    result, places = _pack_of(array, indices)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values, table, number, ring = arguments
        chosen = _indices(context, builder, indices, table, number)
        addresses = _addresses(context, builder, array, values, chosen, ring)
        return packed(builder, _gathered(builder, addresses, places))

    return result(array, indices, types.intp, types.intp), emit


@intrinsic
def gather_where_positive(
    _: Any, test: Any, array: Any, yes: Any, no: Any, pack: Any, mask: Any
) -> Any:
    """As `gather`, with each lane's index from one of two tables."""
    result, places = _pack_of(array, yes)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        tested, values, *tables, number, ring = arguments

        def at(chosen: list[Any]) -> Registers:
            addresses = _addresses(context, builder, array, values, chosen, ring)
            return _gathered(builder, addresses, places)

        def select(test: Any, yes: Any, no: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", test, test.type(None)), yes, no)

        tests = unpacked(builder, tested)
        if len(places) == 1:  # the lanes are members, and may need both blocks
            both = [at(_indices(context, builder, yes, table, number)) for table in tables]
            spread = rearranged(builder, tests, np.broadcast_to(test.places, result.shape))
            return packed(builder, list(map(select, spread, *both)))
        packs = [builder.load(address(context, builder, yes, t, number), align=1) for t in tables]
        chosen = select(tests[0], *packs)
        each = [builder.extract_element(chosen, number.type(i)) for i in range(len(places))]
        return packed(builder, at(each))

    return result(test, array, yes, no, types.intp, types.intp), emit


def _scattering(adds: bool) -> Any:
    @intrinsic
    def spread(_: Any, array: Any, indices: Any, pack: Any, mask: Any, value: Any) -> Any:
        """The reverse of `gather`, one block after another, so that an index may repeat."""
        expected, places = _pack_of(array, indices)
        if value.shape != expected.shape:
            return None

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values, table, number, ring, given = arguments
            chosen = _indices(context, builder, indices, table, number)
            addresses = _addresses(context, builder, array, values, chosen, ring)
            for at, piece in _pieces(builder, addresses, places, unpacked(builder, given)):
                total = builder.fadd(builder.load(at, align=1), piece) if adds else piece
                builder.store(total, at, align=1)
            return context.get_dummy_value()

        return types.none(array, indices, types.intp, types.intp, value), emit

    return spread


scatter = _scattering(adds=False)
scatter_add = _scattering(adds=True)
