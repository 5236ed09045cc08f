"""A case's sources: as v2412 spells them for its solvers, and as the direct step has them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..physics.buoyancy import NAME, HeatSource
from ..physics.porosity import DarcyForchheimer, PowerLawPorosity
from ..physics.sources import ActuatorDisk, BodyForce, Drive, SpeedLimit, Zone
from ..physics.terms import Term
from . import dictionaries
from .dictionary import Dictionary
from .parameters import Course, Surroundings, constants, listed, selection_of, table_of, vector_of

DICTIONARY = "fvOptions"  # the one in which a study's case has them all
FILES = tuple(
    f"{folder}/{name}"
    for folder in ("constant", "system")
    for name in ("fvOptions", "fvModels", "fvConstraints")
)
_PLAIN_AXES = {"origin": "(0 0 0)", "rotation": "none"}


class Source:
    """One entry of any version's file. It raises an InputError for what it does not cover.

    Attributes:
        cells: The entries that select them.
        wanted: What else OpenFOAM is to resolve for it; see solver/foam/exportSelections.H.
        parameters: The case's own values of those that a condition can change.
    """

    def __init__(self, name: str, entries: Dictionary) -> None:
        self.name = name
        self._own = entries.section(entries.word("type") + "Coeffs") or entries
        if "timeStart" in self._own:
            raise InputError(
                f"{self._own.where}timeStart: a source must act at all times. Remove timeStart and "
                f'duration, and switch it by a condition: sources.{name}.scale = "step(t - 1)".'
            )
        self.cells = selection_of(self._own)
        self.wanted: dict[str, Any] = {}
        self.parameters = {"scale": 1.0}

    def entries(self, course: Course) -> dict[str, Any]:
        """For v2412, of a type that is among the READERS too."""
        raise NotImplementedError

    def term(self, zone: Zone, around: Surroundings) -> Term:
        raise NotImplementedError


class SemiImplicit(Source):
    def __init__(self, name: str, entries: Dictionary) -> None:
        super().__init__(name, entries)
        own = self._own
        fields = own.section("injectionRateSuSp") or own.section("sources")
        if list(fields) not in (["U"], [NAME]):
            raise InputError(
                f"{own.where}sources: only a source of U, or of a buoyant flow's {NAME}, is "
                "supported. Give a scalar's source under [scalars] in study.toml."
            )
        [self.field] = fields
        count = 3 if self.field == "U" else 1
        cure = f"Give plain numbers, and vary them by a condition's sources.{name}.scale."
        if parts := fields.section(self.field):
            given = [word for word in parts.words("explicit") if word != "none"] or ["0"] * count
            self._su = constants(given, count, f"{parts.where}explicit", cure)
            given = [word for word in parts.words("implicit") if word != "none"] or ["0"]
            [self._sp] = constants(given, 1, f"{parts.where}implicit", cure)
        else:
            where = fields.where + self.field
            *self._su, self._sp = constants(fields.words(self.field), count + 1, where, cure)
        self._mode = own.word("volumeMode")
        if self._mode not in ("specific", "absolute"):
            raise InputError(f"{own.where}volumeMode: give 'specific' or 'absolute'.")

    def entries(self, course: Course) -> dict[str, Any]:
        scale = course.rows("scale")
        su = np.outer(scale, self._su) if self.field == "U" else scale * self._su[0]
        parts = {"explicit": table_of(course, su), "implicit": table_of(course, scale * self._sp)}
        kind = "vector" if self.field == "U" else "scalar"
        found = {"type": f"{kind}SemiImplicitSource", **self.cells, "volumeMode": self._mode}
        return found | {"sources": {self.field: parts}}

    def term(self, zone: Zone, around: Surroundings) -> Term:
        volume = zone.volume if self._mode == "absolute" else 1.0
        if self.field == "U":
            return BodyForce(zone, np.array(self._su)[zone.mesh.axes] / volume, self._sp / volume)
        made = self._su[0] + self._sp * around.reference_temperature
        return HeatSource(zone, made / volume, self._sp / volume)


class Porosity(Source):
    def __init__(self, name: str, entries: Dictionary) -> None:
        super().__init__(name, entries)
        own = self._own
        if self.cells["selectionMode"] != "cellZone":
            raise InputError(f"{own.where}selectionMode: a porous zone needs a cellZone. Name one.")
        self._model = own.word("porosityModel") or own.word("model") or own.word("type")
        law = own.section(f"{self._model}Coeffs") or own
        self.wanted["coordinateSystem"] = law.find("coordinateSystem", _PLAIN_AXES)
        if self._model == "DarcyForchheimer":
            self._resistances = {key: self._resistance(law, key) for key in ("d", "f")}
        elif self._model == "powerLaw":
            self._factor, self._power = law.number("C0"), law.number("C1")
            if not (self._factor >= 0 and self._power > 0):
                raise InputError(f"{law.where}C0 and C1: a power law needs positive ones.")
        else:
            raise InputError(
                f"{own.where}type: the porosity model {self._model} is not supported. Use "
                "DarcyForchheimer or powerLaw."
            )

    @staticmethod
    def _resistance(law: Dictionary, key: str) -> np.ndarray:
        """A negative component is a multiple of the largest."""
        values = vector_of(law, key)
        if values.max() < 0:
            raise InputError(
                f"{law.where}{key}: all its components are negative. Make one positive."
            )
        return np.where(values < 0, -values * values.max(), values)

    def entries(self, course: Course) -> dict[str, Any]:
        scale = course.held("scale")
        if self._model == "powerLaw":
            law: dict[str, Any] = {"C0": repr(scale * self._factor), "C1": repr(self._power)}
        else:
            law = {key: listed(scale * values) for key, values in self._resistances.items()}
        own = {**self.cells, "type": self._model, **law, **self.wanted}
        return {"type": "explicitPorositySource", "explicitPorositySourceCoeffs": own}

    def term(self, zone: Zone, around: Surroundings) -> Term:
        if self._model == "powerLaw":
            return PowerLawPorosity(zone, self._factor, self._power)
        axes = around.resolved["axes"].reshape(-1, 3, 3)
        d, f = self._resistances.values()
        return DarcyForchheimer(zone, d, f, axes, around.viscosity_varies)


class MeanVelocityForce(Source):
    def __init__(self, name: str, entries: Dictionary) -> None:
        super().__init__(name, entries)
        wanted = vector_of(self._own, "Ubar")
        if not (speed := float(np.linalg.norm(wanted))):
            raise InputError(
                f"{self._own.where}Ubar: it is zero, so it has no direction. Give one."
            )
        self._direction = wanted / speed
        self.parameters["velocity"] = speed

    def entries(self, course: Course) -> dict[str, Any]:
        if not (speed := course.held("velocity") * course.held("scale")):
            raise InputError(
                f"OpenFOAM cannot hold a mean velocity of zero in '{self.name}'. Give a small one."
            )
        found = {"type": "meanVelocityForce", **self.cells, "fields": "(U)"}
        return found | {"Ubar": listed(speed * self._direction)}

    def term(self, zone: Zone, around: Surroundings) -> Term:
        direction = self._direction[zone.mesh.axes]
        if np.linalg.norm(direction) < 1 - 1e-9:
            raise InputError(f"{self._own.where}Ubar has a part along the mesh's empty direction.")
        return Drive(zone, direction)


class ActuationDisk(Source):
    def __init__(self, name: str, entries: Dictionary) -> None:
        super().__init__(name, entries)
        own = self._own
        if own.word("monitorMethod", "points") != "points" or not own.switch("sink", True):
            raise InputError(
                f"{own.where}monitorMethod and sink: a disk must be a sink that monitors points. "
                "Give upstreamPoint; or, for a given thrust, use a semi-implicit source."
            )
        self._direction = vector_of(own, "diskDir")
        self._area = own.number("diskArea")
        self._variant = own.word("variant", "Froude")
        if self._variant not in ("Froude", "variableScaling") or not self._direction.any():
            raise InputError(
                f"{own.where}give a diskDir, and the variant Froude or variableScaling."
            )
        points = own.section("monitorCoeffs").find("points")
        self._points = points or f"({listed(vector_of(own, 'upstreamPoint'))})"
        self._curves = {k: v for k, v in own.items() if re.fullmatch(r"C[pt](Coeffs)?", k)}
        self.wanted = {"points": self._points, "curves": "(Cp Ct)", **self._curves}

    def entries(self, course: Course) -> dict[str, Any]:
        return {
            "type": "actuationDiskSource",
            **self.cells,
            "variant": self._variant,
            "diskArea": repr(max(self._area * course.held("scale"), 1e-100)),
            "diskDir": listed(self._direction),
            "monitorMethod": "points",
            "monitorCoeffs": {"points": self._points},
            "writeToFile": False,
            **self._curves,
        }

    def term(self, zone: Zone, around: Surroundings) -> Term:
        resolved = around.resolved
        power, thrust = (resolved[key].reshape(2, -1) for key in ("Cp", "Ct"))
        if not len(resolved["points"]):
            raise InputError(f"{self._own.where}upstreamPoint is outside the mesh. Move it.")
        direction = (self._direction / np.linalg.norm(self._direction))[zone.mesh.axes]
        is_froude = self._variant == "Froude"
        return ActuatorDisk(
            zone, direction, self._area, resolved["points"], (power, thrust), is_froude
        )


class LimitVelocity(Source):
    def __init__(self, name: str, entries: Dictionary) -> None:
        super().__init__(name, entries)
        if self._own.word("field", "U") != "U":
            raise InputError(f"{self._own.where}field: only U can be limited. Switch this off.")
        self._most = self._own.number("max")

    def entries(self, course: Course) -> dict[str, Any]:
        return {
            "type": "limitVelocity",
            **self.cells,
            "max": repr(self._most * course.held("scale")),
        }

    def term(self, zone: Zone, around: Surroundings) -> Term:
        return SpeedLimit(zone, self._most)


# By type, in any version of OpenFOAM.
READERS: Mapping[str, type[Source]] = {
    "vectorSemiImplicitSource": SemiImplicit,
    "scalarSemiImplicitSource": SemiImplicit,
    "semiImplicitSource": SemiImplicit,
    "explicitPorositySource": Porosity,
    "porosityForce": Porosity,
    "meanVelocityForce": MeanVelocityForce,
    "actuationDiskSource": ActuationDisk,
    "actuationDisk": ActuationDisk,
    "limitVelocity": LimitVelocity,
    "limitMag": LimitVelocity,
}


def active(case: Path, files: tuple[str, ...] = FILES) -> Iterator[tuple[str, str, Dictionary]]:
    """The file, the name and the entries of each source that is switched on."""
    for name in files:
        entries = dictionaries.load(case, name)
        for key, source in (entries.section("options") or entries).sections().items():
            if source and source.switch("active", True):
                yield name, key, source


def supported(case: Path) -> Dictionary:
    """All that are, for our fvOptions. `physics.source_terms` names the others."""
    found = Dictionary()
    for _, key, entries in active(case):
        if reader := READERS.get(entries.word("type")):
            with suppress(InputError):
                name = key if key not in found else f"{key}{len(found)}"
                source = reader(name, entries)
                found[name] = source.entries(Course.of_case(source.parameters))
    return found


def read(text: str) -> list[Source]:
    """From the text of what `supported` gave."""
    entries = Dictionary.parse(text, DICTIONARY).sections()
    return [READERS[source.word("type")](name, source) for name, source in entries.items()]
