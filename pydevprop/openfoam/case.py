"""A study's case, meshed and read through OpenFOAM itself."""

import json
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import checksum, checksums, digest, scratch
from ..base.parts import Part
from ..fv.mesh import Mesh
from ..fv.scales import Scales, find_scales
from . import programs
from .dictionaries import expand, refuse_unsupported
from .fields import time_folders, write_dictionary, write_viscosity
from .installation import SOLVER

RESULTS = re.compile(r"processors?\d.*|postProcessing|VTK|dynamicCode|log(\..*)?|.*\.foam")

# conda-forge's v2412 miscompiles the transpose of a temporary field, which spoils the viscous
# stress wherever the flow has shear in x and z. A cached gradient is no temporary.
_ADDED = {"fvSolution": "\ncache { grad(U); }\n"}


@dataclass(frozen=True)
class Case:
    """The part that holds a case's arrays, and under case/ its mesh, schemes and solvers."""

    part: Part

    @property
    def files(self) -> Path:
        return self.part.path / "case"

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.load(self.part, self.part.meta)

    @property
    def controls(self) -> np.ndarray:
        return self.part["controls"]

    @property
    def time_step(self) -> float:
        return float(self.part.meta["time_step"])

    @property
    def numerics(self) -> str:
        """A digest of all that a pisoFoam run depends on, apart from its fields and controls."""
        return str(self.part.meta["numerics"])

    @cached_property
    def scales(self) -> Scales:
        return find_scales(self.mesh, self.controls, self.part["velocity"])

    def describe(self) -> str:
        mesh, scales, nu = self.mesh, self.scales, self.controls[-1]
        empty = "".join(name for axis, name in enumerate("xyz") if axis not in mesh.axes)
        roles = {"fixed": "fixes the velocity", "open": "fixes the pressure"}
        lines = [
            f"Mesh: {mesh.cells:,} cells, {mesh.dim}D"
            + (f" (empty along {empty})" if empty else ""),
            *(
                f"  {patch.name}: {roles.get(patch.role, patch.role)}"
                + (", a wall" if patch in mesh.walls else "")
                for patch in mesh.patches
            ),
            *(
                ["  No patch fixes the pressure, so inflow and outflow must balance."]
                if mesh.closed
                else []
            ),
            f"Flow: speed {scales.speed:.4g} m/s, length {scales.length:.4g} m, nu {nu:.4g} m2/s, "
            f"Reynolds number {scales.speed * scales.length / nu:.0f}, time step "
            f"{self.time_step:.4g} s",
            "Start: "
            + (
                "the field in the case"
                if np.ptp(self.part["velocity"], axis=0).any()
                else "a uniform field"
            ),
            "The period and the prediction step follow from the spin-up, which 'build' runs.",
        ]
        return "\n".join(lines)


def export(folder: Path, time: str) -> tuple[Mesh, dict[str, np.ndarray], dict[str, float]]:
    """The mesh; the velocity, pressure and controls at one time; and the case's description."""
    try:
        programs.run(folder, SOLVER, "-export", "export", "-time", time)
    except FoamError as error:
        raise InputError(f"OpenFOAM cannot use the case. {error}") from error
    meta = json.loads((folder / "export/case.json").read_text())
    arrays = {path.stem: np.load(path) for path in (folder / "export").glob("*.npy")}
    shutil.rmtree(folder / "export")
    mesh = Mesh.load(arrays, meta)
    velocity, pressure = arrays["velocity"].reshape(-1, 3)[:, mesh.axes], arrays["pressure"]
    for name, values in (("U", velocity), ("p", pressure)):
        if not np.isfinite(values).all():
            raise InputError(
                f"{time}/{name} holds values that are not finite. Use an earlier time."
            )
    controls = [
        velocity[mesh.cells : mesh.sources].ravel(),
        pressure[mesh.open_nodes],
        [meta["nu"]],
    ]
    fields = {
        "velocity": velocity[: mesh.cells],
        "pressure": pressure[: mesh.cells],
        "controls": np.concatenate(controls),
    }
    return mesh, fields, meta


def ensure_mesh(folder: Path) -> None:
    if any(folder.glob("constant/polyMesh/owner*")):
        return
    if not (folder / "system/blockMeshDict").exists():
        raise InputError(
            "The case has neither constant/polyMesh nor system/blockMeshDict. Mesh it first."
        )
    try:
        programs.run(folder, "blockMesh")
    except FoamError as error:
        raise InputError(f"system/blockMeshDict: {error}") from error


def has_fields(time: Path, *suffixes: str) -> bool:
    """Whether a folder holds U and p: plain, gzipped, or with one of the suffixes."""
    return all(
        any((time / f"{name}{end}").is_file() for end in ("", ".gz", *suffixes)) for name in "Up"
    )


def start_time(folder: Path) -> str:
    """The latest time that has both fields."""
    for time in reversed(time_folders(folder)):
        if has_fields(time):
            return time.name
    raise InputError("The case has no time folder with both U and p. Add 0/U and 0/p.")


def prepare(source: Path, cache: Path) -> Case:
    """Read a case from a copy. The result is cached by the content of its files."""
    if not (source / "system/controlDict").is_file():
        raise InputError(f"{source} has no system/controlDict. Make a study with 'pydevprop init'.")
    time = start_time(source)
    others = {path.name for path in time_folders(source)} - {time, "0"}
    used = [
        path
        for path in sorted(source.iterdir())
        if path.name not in others and not RESULTS.fullmatch(path.name)
    ]
    content = {path.name: checksums(path) if path.is_dir() else checksum(path) for path in used}
    part = Part(cache / f"case-{digest(content)}")
    if part.exists():
        return Case(part)
    with scratch(cache) as outer:
        folder = outer / "case"
        shutil.copytree(
            source,
            folder,
            ignore=lambda at, names: set(names) - set(content) if Path(at) == source else (),
        )
        refuse_unsupported(folder)
        ensure_mesh(folder)
        mesh, fields, meta = export(folder, time)
        if not meta["nu"] > 0:
            raise InputError("constant/transportProperties: nu must be positive.")
        texts = {name: expand(folder, f"system/{name}") for name in ("fvSchemes", "fvSolution")}

        def add_files(target: Path) -> None:
            case = target / "case"
            shutil.copytree(folder / "constant/polyMesh", case / "constant/polyMesh")
            write_viscosity(case, meta["nu"])
            write_dictionary(case / "constant/turbulenceProperties", {"simulationType": "laminar"})
            (case / "system").mkdir()
            for name, text in texts.items():
                (case / "system" / name).write_text(text + _ADDED.get(name, ""))

        kinds = [(patch.mesh_type, patch.backflow) for patch in mesh.patches]
        described = {**meta, "numerics": digest(mesh.fingerprint, kinds, texts)}
        arrays = {name: getattr(mesh, name) for name in Mesh.array_names()} | fields
        return Case(Part.write(part.path, arrays, described, add_files))
