"""The kernels of all references, by the segments of their recordings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.parts import Part
from ..linalg.block_rows import BlockRows
from ..mesh.mesh import Mesh
from ..store.manifest import KernelParts
from ..store.series import Series
from .kernel import Basis, Drive, Kernel
from .tiled import Tiled


@dataclass(frozen=True, eq=False)
class Reference:
    name: str
    series: Series
    kernels: list[Kernel]


@dataclass(frozen=True, eq=False)
class Segment:
    series: Series
    first: int  # its first state
    kernel: Kernel
    analogues: np.ndarray  # the states that use its kernel
    reference: str


@dataclass(frozen=True, eq=False)
class Propagators:
    mesh: Mesh
    step: float  # s
    references: list[Reference]

    @cached_property
    def segments(self) -> list[Segment]:
        found = []
        for reference in self.references:
            series = reference.series
            for index, kernel in enumerate(reference.kernels):
                analogues = np.flatnonzero(series.segment_of == index)
                first = index * series.stride
                found.append(Segment(series, first, kernel, analogues, reference.name))
        return found


def load_reference(
    parts: Mapping[str, Part], name: str, series: Series, names: KernelParts
) -> Reference:
    drive = parts[names.drive]
    kernels = [
        Kernel(
            BlockRows.load(parts[near]),
            Drive(drive["shapes"], drive.meta["held"], Tiled.load(drive, str(index))),
        )
        for index, near in enumerate(names.near)
    ]
    if names.tail:
        tail = parts[names.tail]
        basis = Basis(Tiled.load(tail, "analysis"), tail["weight"], tail["metric"])
        kernels = [
            replace(kernel, basis=basis, tail=Tiled.load(tail, str(index)))
            for index, kernel in enumerate(kernels)
        ]
    return Reference(name, series, kernels)


def with_cutoff(reference: Reference, cutoff: float, mesh: Mesh) -> Reference:
    return replace(reference, kernels=[kernel.above(cutoff, mesh) for kernel in reference.kernels])
