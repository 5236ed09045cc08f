"""LLVM code for a block, which is held as a list of vectors of one width: its *registers*.

One long vector would be simpler. But LLVM takes a vector of 72 floats apart value by value
whenever it is rearranged, which makes a 3D loop several times slower.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

Shape = tuple[int, ...]
Registers = Sequence[Any]
FLOAT = ir.FloatType()
INDEX = ir.IntType(32)


def width_for(shape: Shape) -> int:
    """The values in each register. A block with few lanes is one vector."""
    return next((width for width in (16, 8) if shape[-1] % width == 0), math.prod(shape))


def type_for(shape: Shape) -> Any:
    width = width_for(shape)
    return ir.ArrayType(ir.VectorType(FLOAT, width), math.prod(shape) // width)


def unpacked(builder: Any, block: Any) -> Registers:
    return [builder.extract_value(block, i) for i in range(block.type.count)]


def packed(builder: Any, registers: Registers) -> Any:
    block = ir.ArrayType(registers[0].type, len(registers))(ir.Undefined)
    for i, register in enumerate(registers):
        block = builder.insert_value(block, register, i)
    return block


def shuffled(builder: Any, first: Any, places: Any, second: Any = None) -> Any:
    """A vector's values at `places`. Those beyond its end are from the `second`, or zero."""
    chosen = np.ravel(places).tolist()
    if chosen == list(range(first.type.count)):
        return first
    mask = ir.Constant(ir.VectorType(INDEX, len(chosen)), chosen)
    return builder.shuffle_vector(first, first.type(None) if second is None else second, mask)


def joined(builder: Any, vectors: Registers) -> Any:
    """One vector from several of one width, perhaps with spare values at its end."""
    parts = list(vectors)
    while len(parts) > 1:
        parts += parts[-1:] * (len(parts) % 2)
        both = np.arange(2 * parts[0].type.count)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [shuffled(builder, first, both, second) for first, second in pairs]
    return parts[0]


def vector_at(builder: Any, registers: Registers, places: np.ndarray) -> Any:
    """One vector with the values at `places`, which count through all the registers."""
    width = registers[0].type.count
    numbers, within = np.divmod(np.ravel(places), width)
    needed, order = np.unique(numbers, return_inverse=True)
    sources = joined(builder, [registers[number] for number in needed])
    return shuffled(builder, sources, order * width + within)


def rearranged(builder: Any, registers: Registers, places: np.ndarray) -> Registers:
    """Those of a block that has the shape of `places`, and the values there."""
    by_register = places.reshape(-1, width_for(places.shape))
    return [vector_at(builder, registers, own) for own in by_register]


def _pointers(builder: Any, address: Any, width: int, count: int) -> list[Any]:
    first = builder.bitcast(address, address.type.pointee.element.as_pointer())
    kind = ir.VectorType(address.type.pointee.element, width).as_pointer()
    return [builder.bitcast(builder.gep(first, [INDEX(width * i)]), kind) for i in range(count)]


def loaded(builder: Any, address: Any, shape: Shape) -> Registers:
    """The block at an `address`, which points to a vector of its padded size."""
    width = width_for(shape)
    if width == math.prod(shape):
        return [shuffled(builder, builder.load(address, align=1), np.arange(width))]
    pointers = _pointers(builder, address, width, math.prod(shape) // width)
    return [builder.load(pointer, align=1) for pointer in pointers]


def placed(builder: Any, address: Any, registers: Registers) -> list[tuple[Any, Any]]:
    """The pointers and vectors with which to store a block there. Its padding gets zeros."""
    width = registers[0].type.count
    if len(registers) == 1:
        places = np.minimum(np.arange(address.type.pointee.count), width)
        return [(address, shuffled(builder, registers[0], places))]
    return list(zip(_pointers(builder, address, width, len(registers)), registers, strict=True))
