"""The rank and the unit of each field that we write."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldKind:
    is_vector: bool
    metres: int  # the exponents of its unit
    seconds: int


# By their names in OpenFOAM. A field that is listed here can be written to a result.
FIELDS = {
    "U": FieldKind(is_vector=True, metres=1, seconds=-1),
    "UMean": FieldKind(is_vector=True, metres=1, seconds=-1),
    "p": FieldKind(is_vector=False, metres=2, seconds=-2),
    "p_rgh": FieldKind(is_vector=False, metres=2, seconds=-2),
    "alphat": FieldKind(is_vector=False, metres=2, seconds=-1),
    "wallShearStress": FieldKind(is_vector=True, metres=2, seconds=-2),
    "nut": FieldKind(is_vector=False, metres=2, seconds=-1),
    "TAWSS": FieldKind(is_vector=False, metres=2, seconds=-2),
    "OSI": FieldKind(is_vector=False, metres=0, seconds=0),
    "kernelNorm": FieldKind(is_vector=False, metres=-3, seconds=0),
}
