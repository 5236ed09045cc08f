"""The rank and the unit of each field that we write."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldKind:
    rank: int  # 2 for a symmetric tensor
    metres: int  # the exponents of its unit
    seconds: int


# By their names in OpenFOAM. A field that is listed here can be written to a result.
FIELDS = {
    "U": FieldKind(rank=1, metres=1, seconds=-1),
    "UMean": FieldKind(rank=1, metres=1, seconds=-1),
    "UPrime2Mean": FieldKind(rank=2, metres=2, seconds=-2),
    "p": FieldKind(rank=0, metres=2, seconds=-2),
    "p_rgh": FieldKind(rank=0, metres=2, seconds=-2),
    "alphat": FieldKind(rank=0, metres=2, seconds=-1),
    "wallShearStress": FieldKind(rank=1, metres=2, seconds=-2),
    "nut": FieldKind(rank=0, metres=2, seconds=-1),
    "k": FieldKind(rank=0, metres=2, seconds=-2),
    "epsilon": FieldKind(rank=0, metres=2, seconds=-3),
    "omega": FieldKind(rank=0, metres=0, seconds=-1),
    "nuTilda": FieldKind(rank=0, metres=2, seconds=-1),
    "TAWSS": FieldKind(rank=0, metres=2, seconds=-2),
    "OSI": FieldKind(rank=0, metres=0, seconds=0),
    "kernelNorm": FieldKind(rank=0, metres=-3, seconds=0),
}
