"""Eight small laminar flows with their conditions, for verdicts.py."""

import itertools
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

OURS = Path(__file__).parent.parent / "tests" / "flows"
Point = tuple[float, float, float]


class Velocity(NamedTuple):
    """Uniform on a patch: mean + swing * sin(2 pi frequency t)."""

    mean: Point
    swing: Point = (0, 0, 0)
    frequency: float = 0.0

    def for_study(self) -> dict[str, Any]:
        if not self.frequency:
            return {"velocity": list(self.mean)}
        sine = f"sin(2*pi*{self.frequency}*t)"
        pairs = zip(self.mean, self.swing, strict=True)
        return {"velocity": [f"{mean} + {swing}*{sine}" for mean, swing in pairs]}

    def for_openfoam(self) -> str:
        if not self.frequency:
            return f"type fixedValue; value uniform {vector(self.mean)};"
        return (
            f"type uniformFixedValue; uniformValue {{ type sine; frequency {self.frequency}; "
            f"scale {vector(self.swing)}; level {vector(self.mean)}; }}"
        )


class FlowRate(NamedTuple):
    rate: float  # m3/s

    def for_study(self) -> dict[str, Any]:
        return {"flow_rate": self.rate}

    def for_openfoam(self) -> str:
        return f"type flowRateInletVelocity; volumetricFlowRate {self.rate}; value uniform (0 0 0);"


@dataclass(frozen=True)
class Condition:
    patches: dict[str, Velocity | FlowRate] = field(default_factory=dict)
    nu: float | None = None

    def for_study(self) -> dict[str, Any]:
        boundary = {name: value.for_study() for name, value in self.patches.items()}
        return {"boundary": boundary} | ({"nu": self.nu} if self.nu else {})


@dataclass(frozen=True)
class Flow:
    write: Callable[[Path], object]  # the case, into a new folder
    speed: float  # m/s
    walls: tuple[str, ...]
    openings: tuple[str, ...]
    probes: tuple[Point, ...]
    window: float  # seconds: several periods, or about one passage of a steady flow
    conditions: dict[str, Condition]
    mirror_axis: int | None = None  # the case is symmetric about zero along it
    lift_axis: int = 1  # along which the study takes the lift
    settings: dict[str, Any] = field(default_factory=dict)
    held_out: bool = False


def vector(values: Any) -> str:
    return f"({' '.join(map(str, values))})"


def write_dictionary(path: Path, body: str, kind: str = "dictionary") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"FoamFile {{ format ascii; class {kind}; object {path.name}; }}\n{body}\n")


class Span(NamedTuple):
    """One layer of blocks along an axis."""

    start: float
    end: float
    cells: int
    grading: float = 1.0


FLAT = (Span(-0.5, 0.5, 1),)
# A block's corners in blockMesh's order, and those of its sides -x, +x, -y, +y, -z and +z.
CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
SIDES = [(0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)]
PATCH_TYPES = {"inlet": "patch", "outlet": "patch", "sides": "symmetry", "flat": "empty"}


@dataclass(frozen=True)
class Blocks:
    """A case on a lattice of blocks, of which some are solid."""

    axes: tuple[tuple[Span, ...], ...]
    solid: tuple[tuple[int, int, int], ...]
    solid_patch: str
    outer_patches: tuple[str, ...]  # at -x, +x, -y, +y, -z and +z
    given: dict[str, Velocity]
    start: Point
    nu: float
    time_step: float
    ddt: str = "backward"
    convection: str = "linearUpwind grad(U)"

    def __call__(self, case: Path) -> None:
        patches = self._write_mesh(case)
        self._write_fields(case, patches)
        write_dictionary(
            case / "constant/transportProperties", f"transportModel Newtonian; nu {self.nu};"
        )
        write_dictionary(case / "constant/turbulenceProperties", "simulationType laminar;")
        write_dictionary(
            case / "system/controlDict",
            f"application pisoFoam; startFrom latestTime; stopAt endTime; endTime 100;\n"
            f"deltaT {self.time_step}; writeControl runTime; writeInterval 10;",
        )
        schemes = (OURS / "tandem/system/fvSchemes").read_text()
        schemes = schemes.replace("backward", self.ddt)
        schemes = schemes.replace("linearUpwind grad(U)", self.convection)
        (case / "system/fvSchemes").write_text(schemes)
        shutil.copy(OURS / "tandem/system/fvSolution", case / "system")

    def _write_mesh(self, case: Path) -> list[str]:
        points: dict[Point, int] = {}
        faces: dict[str, list[str]] = {}
        blocks = []
        for place in itertools.product(*(range(len(axis)) for axis in self.axes)):
            if place in self.solid:
                continue
            spans = [axis[index] for axis, index in zip(self.axes, place, strict=True)]
            corners = []
            for ends in CORNERS:
                point = tuple(span[end] for span, end in zip(spans, ends, strict=True))
                corners.append(points.setdefault(point, len(points)))
            cells = vector(span.cells for span in spans)
            grading = vector(span.grading for span in spans)
            blocks.append(f"hex {vector(corners)} {cells} simpleGrading {grading}")
            for side, on_side in enumerate(SIDES):
                if patch := self._patch_beside(place, side):
                    faces.setdefault(patch, []).append(vector(corners[i] for i in on_side))
        boundary = [
            f"{name} {{ type {PATCH_TYPES.get(name, 'wall')}; faces {vector(own)}; }}"
            for name, own in faces.items()
        ]
        write_dictionary(
            case / "system/blockMeshDict",
            f"vertices {vector(map(vector, points))};\n"
            f"blocks {vector(blocks)};\nboundary {vector(boundary)};",
        )
        return list(faces)

    def _patch_beside(self, place: tuple[int, ...], side: int) -> str | None:
        axis, upper = divmod(side, 2)
        neighbour = list(place)
        neighbour[axis] += 1 if upper else -1
        if not 0 <= neighbour[axis] < len(self.axes[axis]):
            return self.outer_patches[side]
        return self.solid_patch if tuple(neighbour) in self.solid else None

    def _write_fields(self, case: Path, patches: list[str]) -> None:
        constraints = {"sides": "type symmetry;", "flat": "type empty;"}
        velocity = {name: value.for_openfoam() for name, value in self.given.items()}
        velocity["outlet"] = "type inletOutlet; inletValue uniform (0 0 0); value $internalField;"
        pressure = {"outlet": "type fixedValue; value uniform 0;"}
        for name, kind, unit, start, special, usual in (
            ("U", "volVectorField", "1 -1", vector(self.start), velocity, "type noSlip;"),
            ("p", "volScalarField", "2 -2", 0, pressure, "type zeroGradient;"),
        ):
            entries = special | constraints
            boundary = "\n".join(f"{each} {{ {entries.get(each, usual)} }}" for each in patches)
            write_dictionary(
                case / "0" / name,
                f"dimensions [0 {unit} 0 0 0 0];\ninternalField uniform {start};\n"
                f"boundaryField {{\n{boundary}\n}}",
                kind,
            )


def inflow(speed: float = 1.0, across: float = 0.0, nu: float | None = None) -> Condition:
    return Condition({"inlet": Velocity((speed, across, 0))}, nu)


def pulse(patch: str, mean: float, swing: float, frequency: float) -> Condition:
    return Condition({patch: Velocity((mean, 0, 0), (swing, 0, 0), frequency)})


def bleeding(speed: float, bleed: float) -> Condition:
    return Condition({"inlet": Velocity((speed, 0, 0)), "bleed": Velocity((bleed, 0, 0))})


def feeding(first: float, second: float, nu: float | None = None) -> Condition:
    """In multiples of the mixer's own flow rates."""
    return Condition({"inletA": FlowRate(first * 7.5e-8), "inletB": FlowRate(second * 7.5e-8)}, nu)


STREAM = {"inlet": Velocity((1, 0, 0))}
CHANNEL = ("inlet", "outlet", "walls", "walls", "flat", "flat")

# A square bar in a stream, at Re 80. It sheds from about Re 50.
BAR = Blocks(
    (
        (Span(-5, -0.5, 9, 0.15), Span(-0.5, 0.5, 6), Span(0.5, 13, 26, 5)),
        (Span(-4.6, -0.5, 10, 0.17), Span(-0.5, 0.5, 6), Span(0.5, 5.4, 10, 7)),
        FLAT,
    ),
    solid=((1, 1, 0),),
    solid_patch="bar",
    outer_patches=("inlet", "outlet", "sides", "sides", "flat", "flat"),
    given=STREAM,
    start=(1, 0.3, 0),
    nu=0.0125,
    time_step=0.05,
)
# A channel that widens threefold. Above about Re 55 on the inlet, the jet clings to one wall.
EXPANSION = Blocks(
    (
        (Span(-2, 0, 5, 0.6), Span(0, 24, 36, 5)),
        (Span(-1.5, -0.5, 7), Span(-0.5, 0.5, 8), Span(0.5, 1.5, 7)),
        FLAT,
    ),
    solid=((0, 0, 0), (0, 2, 0)),
    solid_patch="walls",
    outer_patches=CHANNEL,
    given=STREAM,
    start=(0.3, 0.2, 0),
    nu=0.025,
    time_step=0.1,
)
# A pulsing flow over a rib that blocks half of a channel.
RIB = Blocks(
    (
        (Span(-2, 0, 8, 0.4), Span(0, 0.5, 4), Span(0.5, 9, 30, 3.5)),
        (Span(0, 0.5, 8), Span(0.5, 1, 8)),
        FLAT,
    ),
    solid=((1, 0, 0),),
    solid_patch="rib",
    outer_patches=CHANNEL,
    given={"inlet": Velocity((1, 0, 0), (0.3, 0, 0), 0.25)},
    start=(1, 0, 0),
    nu=0.015,
    time_step=0.02,
    ddt="Euler",
)
# A cube that stands on the floor of a stream.
CUBE = Blocks(
    (
        (Span(-3, -0.5, 5, 0.3), Span(-0.5, 0.5, 4), Span(0.5, 7, 12, 3.5)),
        (Span(0, 1, 5), Span(1, 3, 4, 3)),
        (Span(-2.3, -0.5, 4, 0.35), Span(-0.5, 0.5, 4), Span(0.5, 2.7, 4, 3.5)),
    ),
    solid=((1, 0, 1),),
    solid_patch="cube",
    outer_patches=("inlet", "outlet", "floor", "sides", "sides", "sides"),
    given=STREAM,
    start=(1, 0, 0),
    nu=0.01,
    time_step=0.08,
)
# A square cavity under a sliding lid, at Re 200.
CAVITY = Blocks(
    ((Span(0, 0.5, 12, 2), Span(0.5, 1, 12, 0.5)),) * 2 + (FLAT,),
    solid=(),
    solid_patch="",
    outer_patches=("walls", "walls", "walls", "lid", "flat", "flat"),
    given={"lid": Velocity((1, 0, 0))},
    start=(0, 0, 0),
    nu=0.005,
    time_step=0.02,
    convection="linear",
)
# A plate across a channel, off its middle, at Re 100.
PLATE = Blocks(
    (
        (Span(-3.5, 0, 9, 0.2), Span(0, 0.3, 2), Span(0.3, 12, 30, 4)),
        (Span(-2, -0.5, 8, 0.7), Span(-0.5, 0.5, 7), Span(0.5, 2.6, 10, 1.8)),
        FLAT,
    ),
    solid=((1, 1, 0),),
    solid_patch="plate",
    outer_patches=CHANNEL,
    given=STREAM,
    start=(1, 0.3, 0),
    nu=0.01,
    time_step=0.04,
    convection="limitedLinearV 1",
)
THROUGH = ("inlet", "outlet")

FLOWS = {
    "mixer": Flow(
        lambda case: shutil.copytree(OURS / "mixer", case),
        speed=0.075,
        walls=("walls",),
        openings=("inletA", "inletB", "outlet"),
        probes=((3e-4, 5e-4, 5e-4), (-6e-4, 2e-3, 3e-4), (1e-4, 7e-3, 5e-4)),
        window=0.1,
        conditions={
            "base": Condition(),
            "slow": feeding(0.4, 0.4),
            "fast": feeding(1.6, 1.6),
            "uneven": feeding(1.2, 0.8),
            "one_sided": feeding(1.6, 0.2),
            "syrup": feeding(1, 1, nu=5e-6),
        },
    ),
    "bar": Flow(
        BAR,
        speed=1.0,
        walls=("bar",),
        openings=THROUGH,
        probes=((1.5, 0.3, 0), (4, -0.8, 0), (0, 1.2, 0)),
        window=40,
        conditions={
            "base": Condition(),
            "re30": inflow(nu=1 / 30),
            "re40": inflow(0.5),
            "re62": inflow(nu=0.016),
            "near": inflow(1.03),
            "fast": inflow(1.3),
            "re160": inflow(nu=1 / 160),
            "slanted": inflow(1, 0.15),
        },
        settings={"propagator.kernel": "compact"},
    ),
    "expansion": Flow(
        EXPANSION,
        speed=1.0,
        walls=("walls",),
        openings=THROUGH,
        probes=((3, 0.9, 0), (3, -0.9, 0), (9, 0.5, 0), (9, -0.5, 0)),
        window=60,
        conditions={
            "base": Condition(),
            "slow": inflow(0.4),
            "near": inflow(1.05),
            "re80": inflow(nu=1 / 80),
            "re100": inflow(1.25, nu=1 / 80),
            "re130": inflow(nu=1 / 130),
        },
        mirror_axis=1,
    ),
    "rib": Flow(
        RIB,
        speed=1.0,
        walls=("walls", "rib"),
        openings=THROUGH,
        probes=((0.25, 0.72, 0), (1.5, 0.22, 0), (4, 0.6, 0)),
        window=16,
        conditions={
            "base": Condition(),
            "steady": inflow(),
            "gentle": pulse("inlet", 1, 0.1, 0.25),
            "deep": pulse("inlet", 0.8, 0.7, 0.25),
            "quick": pulse("inlet", 1, 0.3, 0.625),
            "thick": Condition(nu=0.04),
        },
    ),
    "tandem": Flow(
        lambda case: shutil.copytree(OURS / "tandem", case),
        speed=0.2,
        walls=("duct", "front", "rear"),
        openings=THROUGH,  # a wall that blows has no part in the pressure drop
        probes=((0.0255, 0.0035, 0.0005), (0.0905, 0.0065, 0.0005)),
        window=1.5,
        conditions={
            "two_states": bleeding(0.2, 0.022),
            "fast": bleeding(0.23, 0.008),
            "much_bleed": bleeding(0.2, 0.03),
        },
    ),
    "cube": Flow(
        CUBE,
        speed=1.0,
        walls=("floor", "cube"),
        openings=THROUGH,
        probes=((1.3, 0.5, 0.1), (3, 0.9, -0.7), (0.1, 1.4, 0.1)),
        window=20,
        conditions={
            "base": Condition(),
            "slow": inflow(0.5),
            "fast": inflow(1.4),
            "re300": inflow(nu=1 / 300),
            "gusts": pulse("inlet", 1, 0.25, 0.2),
        },
        lift_axis=2,
        held_out=True,
    ),
    "cavity": Flow(
        CAVITY,
        speed=1.0,
        walls=("walls", "lid"),
        openings=(),
        probes=((0.48, 0.8, 0), (0.8, 0.52, 0), (0.3, 0.25, 0)),
        window=12,
        conditions={
            "base": Condition(),
            "near": Condition({"lid": Velocity((1.1, 0, 0))}),
            "backwards": Condition({"lid": Velocity((-0.7, 0, 0))}),
            "re700": Condition(nu=1 / 700),
            "rocking": pulse("lid", 0.6, 0.6, 1 / 3),
        },
        held_out=True,
    ),
    "plate": Flow(
        PLATE,
        speed=1.0,
        walls=("walls", "plate"),
        openings=THROUGH,
        probes=((1.5, 0.3, 0), (4, -0.8, 0), (0.1, 1.2, 0)),
        window=28,
        conditions={
            "base": Condition(),
            "re25": inflow(nu=0.04),
            "slow": inflow(0.7),
            "near": inflow(1.05),
            "re150": inflow(1.2, nu=0.008),
        },
        held_out=True,
    ),
}
