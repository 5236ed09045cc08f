"""A study's case, meshed and read through OpenFOAM itself."""

import json
import math
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FoamError, InputError
from ..base.files import checksum, checksums, digest, scratch
from ..base.parsing import load_array
from ..base.parts import Arrays, Part, is_cached
from ..base.tuning import LARGEST_COURANT
from ..conditions.condition import Condition
from ..mesh.mesh import Mesh
from ..mesh.operators import Operators
from ..mesh.pressure import hierarchy_for, is_large
from ..mesh.scales import Scales, find_walls
from ..mesh.waveform import Waveform
from ..physics.advection import KINDS
from ..physics.buoyancy import BOUNDARY, NAME
from ..physics.problem import CACHED_GRADIENT, TURBULENCE_PROPERTIES, Problem, dictionary_path
from ..physics.rheology import Rheology
from ..physics.schemes import Schemes
from ..physics.terms import written
from . import (
    dictionaries,
    meshing,
    physics,
    programs,
    sources,
    states,
    syntax,
    terms,
    times,
    transport,
    turbulence,
    units,
    wall_functions,
    waveforms,
    zones,
)
from .dictionary import Dictionary
from .installation import SOLVER, key_of
from .schemes import read_schemes

RESULTS = re.compile(r"processors?\d.*|postProcessing|VTK|dynamicCode|log(\..*)?|.*\.foam")
SOLUTION_FILES = ("fvSchemes", "fvSolution")
HIERARCHY = "multigrid."  # begins the names of its arrays, in the part of a large case


def round_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-9) * unit:.2g}")


def _schemes(text: str, facts: Mapping[str, Any]) -> Schemes:
    """A buoyant solver rebuilds the pressure's gradient from the faces, whatever grad(p) is."""
    found = read_schemes(text)
    if "fluid" not in facts:
        return found
    own, taken = facts["scheme"]
    more = () if own.split()[0] == taken.split()[0] else (f"{taken} for {NAME}'s {own}",)
    substitutes = (*found.substitutes, *more)
    return replace(
        found, pressure_limiter=None, pressure_least_squares=False, substitutes=substitutes
    )


def _problem(
    mesh: Mesh,
    arrays: Arrays,
    meta: Mapping[str, Any],
    texts: Mapping[str, str],
    turbulence_fields: Mapping[str, str],
) -> Problem:
    facts = meta.get("terms", {})
    nut = turbulence_fields.get("nut", "")
    return Problem(
        mesh=mesh,
        controls=arrays["controls"],
        start_velocity=arrays["velocity"],
        dictionaries=texts,
        turbulence_fields=turbulence_fields,
        schemes=_schemes(texts["fvSchemes"], facts),
        terms=terms.read(mesh, arrays, facts, texts, nut),
        terms_stamp=facts.get("stamp", ""),
        wall_laws=wall_functions.read(nut, mesh, mesh.walls) if nut else [],
        courant_limit=meta.get("courant_limit"),
        longest_step=meta.get("longest_step"),
    )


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

    @cached_property
    def waveform(self) -> Waveform | None:
        """The controls against time, if the case's own vary. `controls` then stands for them."""
        meta = self.part.meta
        return Waveform.load(self.part, meta["period"]) if meta.get("varying") else None

    @cached_property
    def turbulence(self) -> turbulence.Turbulence | None:
        if not (found := self.part.meta.get("turbulence")):
            return None
        texts = {name: self.part.read(f"turbulence.{name}").decode() for name in found["fields"]}
        return turbulence.Turbulence(self.mesh, texts, self.controls)

    @property
    def time_step(self) -> float:
        """The case's deltaT [s]. If the step is adjustable, that is only the first guess."""
        return float(self.part.meta["time_step"])

    @property
    def courant_limit(self) -> float | None:
        """The Courant number that an adjustable step must keep; none if the step is fixed."""
        return self.part.meta.get("courant_limit")

    def fitting_step(self, time_step: float, courant: float) -> float:
        """The step for a flow that reached a Courant number at `time_step`."""
        if self.courant_limit is None:
            return time_step
        fitting = 0.98 * self.courant_limit / max(courant, 1e-9) * time_step
        return round_down(min(fitting, self.problem.longest_adjustable_step))

    def _dictionaries(self) -> dict[str, str]:
        """Those that `Problem.write` was given."""
        prefix = "case/system/"
        names = [name.removeprefix(prefix) for name in self.part.names if name.startswith(prefix)]
        if self.turbulence:
            names.append(TURBULENCE_PROPERTIES)
        if f"case/{zones.FILE}" in self.part.names:
            names.append(zones.DICTIONARY)
        texts = {name: self.part.read(f"case/{dictionary_path(name)}").decode() for name in names}
        return texts | {"fvSolution": texts["fvSolution"].removesuffix(CACHED_GRADIENT)}

    @cached_property
    def problem(self) -> Problem:
        templates = self.turbulence.templates if self.turbulence else {}
        problem = _problem(self.mesh, self.part, self.part.meta, self._dictionaries(), templates)
        stored = [
            name.removesuffix(".npy") for name in self.part.names if name.startswith(HIERARCHY)
        ]
        hierarchy = {name.removeprefix(HIERARCHY): self.part[name] for name in stored}
        return replace(problem, hierarchy=hierarchy or None)

    @property
    def scales(self) -> Scales:
        return self.problem.scales

    def condition(self, spec: Mapping[str, Any], folder: Path = Path()) -> Condition:
        """`folder` holds its tables."""
        speed = self.scales.speed
        own = self.problem.terms
        return Condition(self.mesh, self.controls, speed, spec, folder, self.waveform, own)

    @property
    def solver(self) -> str:
        """The OpenFOAM program that has its physics."""
        return states.solver_of(self.problem)

    @cached_property
    def _temperature(self) -> dict[str, Any]:
        """As a table of [scalars]."""
        buoyancy = self.problem.buoyancy
        assert buoyancy
        mesh = self.mesh
        keys = {kind: key for key, kind in KINDS.items()}

        def plain(values: np.ndarray) -> Any:
            return values.tolist() if np.ptp(values) else float(values[0])

        boundary = {}
        for patch in mesh.boundary:
            faces = np.r_[mesh.nodes_of(patch)] - mesh.cells
            if key := keys.get(buoyancy.kinds[faces[0]]):
                boundary[patch.name] = {key: plain(self.controls[mesh.controls[BOUNDARY]][faces])}
        return {
            "acts_on_flow": True,
            "diffusivity": buoyancy.fluid.diffusivity,
            "turbulent_schmidt": buoyancy.fluid.turbulent_prandtl,
            "scheme": self.part.meta["terms"]["scheme"][1],
            "dimensions": list(states.KELVIN),
            "start": plain(buoyancy.start),
            "boundary": boundary,
            "is_heated": "heating" in written(self.problem.terms),
            "has_wall_function": "WallFunction" in self.problem.turbulence_fields.get("alphat", ""),
        }

    def scalar_tables(self, passive: Mapping[str, Any]) -> dict[str, Any]:
        """A study's, after the temperature of a buoyant flow."""
        if not self.problem.buoyancy:
            return dict(passive)
        if NAME in passive:
            raise InputError(
                f"The temperature {NAME} of a buoyant flow comes from the case. Remove "
                f"[scalars.{NAME}] from study.toml, and edit the case or give a condition."
            )
        return {NAME: self._temperature, **passive}

    def _describe_turbulence(self) -> list[str]:
        if not self.turbulence:
            return []
        solved = self.problem.turbulence
        kind = "LES" if solved and solved.is_les else "RAS"
        lines = [f"Turbulence: {kind}, {self.part.meta['turbulence']['model']}"]
        if reason := self.part.meta.get("terms", {}).get("not_solved"):
            lines.append(
                f"  The direct step does not solve {reason}, so it takes the recorded eddy "
                "viscosity. That holds only near the recorded condition."
            )
        return lines

    def _describe_waveform(self) -> list[str]:
        if not self.waveform:
            return []
        lead = f"Waveform: the values on {', '.join(self.part.meta['varying'])}"
        if self.waveform.period:
            return [f"{lead} repeat with a period of {self.waveform.period:.6g} s. That is 'base'."]
        times = self.waveform.times
        held = times[np.abs(self.waveform(times) - self.controls).max(axis=1).argmin()]
        return [
            f"{lead} vary in time and do not repeat, so they became the condition 'waveform'. It "
            f"keeps its last values from t = {times[-1]:.6g} s on. 'base' has those of "
            f"t = {held:.6g} s throughout."
        ]

    def describe(self) -> str:
        mesh = self.mesh
        scales = self.scales
        nu = self.mesh.viscosity(self.controls)
        typical = nu
        if law := self.problem.rheology:
            typical = float(law.viscosity(np.array(scales.speed / scales.length), nu))
        empty = "".join(name for axis, name in enumerate("xyz") if axis not in mesh.axes)
        roles = {"fixed": "fixes the velocity", "open": "fixes the pressure"}
        roles |= {"coupled": "turns the flow by an angle"}
        lines = [
            f"Mesh: {mesh.cells:,} cells, {'axisymmetric' if mesh.wedges else f'{mesh.dim}D'}"
            + (f" (empty along {empty})" if empty else "")
            + f", from {self.part.meta['mesh_from']}",
            *(
                f"  {patch.name}: "
                + ("lets the flow out" if patch.floats else roles.get(patch.role, patch.role))
                + (", a wall" if patch in mesh.walls else "")
                + (f", part of the far field {patch.far_field}" if patch.far_field else "")
                for patch in mesh.patches
            ),
            *(
                ["  No patch fixes the pressure, so inflow and outflow must balance."]
                if mesh.closed
                else []
            ),
            f"Flow: speed {scales.speed:.4g} m/s, length {scales.length:.4g} m, nu {nu:.4g} m2/s, "
            f"Reynolds number {scales.speed * scales.length / typical:.0f}, time step "
            f"{self.time_step:.4g} s"
            + (f", adjusted to Courant {self.courant_limit:g}" if self.courant_limit else ""),
            *self._describe_turbulence(),
            *filter(None, (term.describe(self.controls) for term in self.problem.terms)),
            *self._describe_waveform(),
            f"Start: time {self.part.meta['time']}, "
            + (
                "the field in the case"
                if np.ptp(self.part["velocity"], axis=0).any()
                else "a uniform field"
            ),
            "The period and the prediction step follow from the spin-up, which 'build' runs.",
        ]
        return "\n".join(lines)


def export(
    folder: Path, time: str, nu: float, modelled: Sequence[str] = ()
) -> tuple[Mesh, dict[str, np.ndarray], dict[str, Any]]:
    """The mesh; the velocity, pressure and controls from one time on; and a description.

    For the `modelled` fields of a turbulence model, the description has their `templates`, and in
    `varying_turbulence` each field and patch whose values vary in time.
    """
    options = ("-model", f"({' '.join(modelled)})") if modelled else ()
    try:
        programs.run(folder, SOLVER, "-export", "export", "-time", time, *options)
    except FoamError as error:
        words = re.sub(r"(?s)^.*?FOAM FATAL[^\n]*\n", "", str(error))
        raise InputError(f"The case cannot be used. {words}") from error
    meta = json.loads((folder / "export/case.json").read_text()) | {"nu": nu}
    arrays = {path.stem: load_array(path) for path in (folder / "export").glob("*.npy")}
    if modelled:
        written = folder / "export/model"
        meta["templates"] = {name: syntax.read_text(written / name) for name in modelled}
        lines = syntax.read_text(written / "varying.txt").splitlines()
        meta["varying_turbulence"] = [line.split() for line in lines]
    shutil.rmtree(folder / "export")
    mesh = Mesh.load(arrays, meta)
    velocity = arrays["velocity"].reshape(-1, 3)[:, mesh.axes]
    pressure = arrays["pressure"]
    for name, values in (("U", velocity), ("p", pressure)):
        if not np.isfinite(values).all():
            raise InputError(
                f"{time}/{name} holds values that are not finite. Use an earlier time."
            )
    controls = mesh.controls.join(
        velocity=velocity[mesh.cells : mesh.velocity_nodes],
        pressure=pressure[mesh.open_nodes],
        nu=meta["nu"],
    )
    fields = {
        "velocity": velocity[: mesh.cells],
        "pressure": pressure[: mesh.cells],
        "controls": controls,
    }
    varying = [p for p in mesh.with_role("fixed", "open") if p.name in meta["varying"]]
    if varying:
        targets = [("U" if patch.role == "fixed" else "p", patch) for patch in varying]
        probe = waveforms.Probe(folder, time, mesh, targets)
        own = probe.waveform(arrays["turns"], meta["end_time"], meta["time_step"])
        waveform = waveforms.of_controls(own, probe, controls)
        fields |= waveform.arrays() | {"controls": waveforms.standing_for(waveform, mesh)}
        meta |= {"period": waveform.period, "varying": meta["varying"] * waveform.varies}
    for patch, wall in zip(meta["patches"], find_walls(mesh, fields["controls"]), strict=True):
        patch["wall"] = wall
    return Mesh.load(arrays, meta), fields, meta


def with_terms(
    folder: Path,
    time: str,
    mesh: Mesh,
    fields: dict[str, np.ndarray],
    meta: dict[str, Any],
    law: Rheology | None,
) -> tuple[Problem, dict[str, np.ndarray], dict[str, Any]]:
    """The problem of what `export` gave; and the fields and the description that its part keeps."""
    texts = {name: dictionaries.expand(folder, f"system/{name}") for name in SOLUTION_FILES}
    for kind in (sources, zones):
        if entries := kind.supported(folder):
            texts[kind.DICTIONARY] = entries.file_text(kind.DICTIONARY)
    fluid = (
        transport.buoyant_fluid(folder, meta["nu"]) if physics.is_buoyant(folder, time) else None
    )
    templates = meta.get("templates", {})
    found = terms.find(folder, time, mesh, texts, law, fluid, templates)
    if fluid:
        texts["fvSchemes"] += terms.bounded_convection(found)
    mesh, fields = terms.with_parameters(mesh, fields | found.arrays, found.parameters)
    meta = meta | {"terms": found.facts, "parameters": list(mesh.parameters.items())}
    problem = _problem(mesh, fields, meta, texts, templates)
    terms.refuse_combinations(problem)
    for term in problem.terms:
        term.adjust(fields["controls"])
    if buoyancy := problem.buoyancy:  # it has p_rgh so far
        centres = mesh.position[: mesh.cells]
        lightness = buoyancy.fluid.expansion * (buoyancy.start - buoyancy.fluid.reference)
        pressure = fields["pressure"] - lightness * buoyancy.potential(centres)
        level = pressure[mesh.reference_cell] if mesh.reference_cell >= 0 else 0
        fields["pressure"] = pressure - level
    return problem, fields, meta


def _ensure_mesh(folder: Path, time: str) -> str:
    """Returns where the mesh came from."""
    if found := times.mesh_folders(folder, time):
        times.adopt_mesh(folder, time, folder)
        return f"{found[-1].name}/polyMesh"
    if pending := meshing.hinted_utilities(folder):
        raise InputError(
            f"case/ has no mesh, and a dictionary for {pending[0]}. Prepare it with "
            "'pydevprop foam', or make a new study of it with --case."
        )
    meshing.block_mesh(folder)
    return "system/blockMeshDict"


def _time_limits(controls: Dictionary) -> dict[str, float | None]:
    if not controls.switch("adjustTimeStep"):
        return {"courant_limit": None, "longest_step": None}
    limit = min(controls.number("maxCo", 1), LARGEST_COURANT)
    if not limit > 0:
        raise InputError("system/controlDict, maxCo: it must be positive.")
    return {"courant_limit": limit, "longest_step": controls.number("maxDeltaT", 0) or None}


def _inputs(source: Path) -> list[Path]:
    """What a case holds, apart from results that no run would start from."""
    used = [path for path in sorted(source.iterdir()) if not RESULTS.fullmatch(path.name)]
    # Of many times, a run can start from the first, from the last or from one that is named.
    folders = times.time_folders(source)
    named = re.findall(
        r"startTime\s+([\d.e+-]+)\s*;", (source / "system/controlDict").read_text("latin-1")
    )
    starts = times.field_times(source)
    kept = {*starts[:1], *starts[-1:], *(t for t in starts if float(t) in map(float, named))}
    used = [
        path
        for path in used
        if path not in folders or path.name in kept or (path / "polyMesh").exists()
    ]
    return used


def content_digest(source: Path) -> str:
    return digest({p.name: checksums(p) if p.is_dir() else checksum(p) for p in _inputs(source)})


def prepare(source: Path, cache: Path) -> Case:
    """Read a case from a copy. The result is cached by the content of its files."""
    if not (source / "system/controlDict").is_file():
        raise InputError(f"{source} has no system/controlDict. Make a study with 'pydevprop init'.")
    content = content_digest(source)
    used = {path.name for path in _inputs(source)}
    part = Part(cache / f"case-{key_of('case', content)}")
    if is_cached(part.path):
        return Case(part)
    with scratch(cache) as outer:
        folder = outer / "case"
        shutil.copytree(
            source,
            folder,
            ignore=lambda at, names: set(names) - used if Path(at) == source else (),
        )
        for path in (folder, *folder.rglob("*")):
            path.chmod(path.stat().st_mode | 0o200)
        with dictionaries.without_functions(folder):
            units.convert(folder, "system/controlDict", "constant/transportProperties")
            controls = dictionaries.load(folder, "system/controlDict")
            time = times.start_time(times.field_times(folder), controls)
            units.convert(folder, *physics.SOURCE_FILES)
            physics.refuse_unsupported(folder, time)
            law = transport.law_of(folder)
            model = turbulence.read_model(folder)
            modelled = turbulence.field_names(model, physics.is_buoyant(folder, time))
            units.convert(folder, *(f"{time}/{name}" for name in ("U", "p", "p_rgh", *modelled)))
            turbulence.require_fields(folder, time, modelled)
            origin = _ensure_mesh(folder, time)
            nu = law.own_nu if law else transport.nu_of(folder, transport.FILES[:1])[1]
            if not nu > 0:
                raise InputError("constant/transportProperties: nu must be positive.")
            mesh, fields, meta = export(folder, time, nu, modelled)
            meshing.require_size(mesh.cells)
            problem, fields, meta = with_terms(folder, time, mesh, fields, meta, law)
        templates = meta.pop("templates", {})
        meta |= {"content": content, "time": time, "mesh_from": origin, **_time_limits(controls)}
        texts = dict(problem.dictionaries)
        if model:
            turbulence.write_model(folder, model)
            texts[TURBULENCE_PROPERTIES] = (folder / turbulence.PROPERTIES).read_text()
            meta["turbulence"] = {"model": turbulence.name_of(model), "fields": list(templates)}
        problem = replace(problem, dictionaries=texts)

        def add_files(target: Path) -> None:
            case = target / "case"
            shutil.copytree(folder / "constant/polyMesh", case / "constant/polyMesh")
            transport.write(case, nu)
            problem.write(case)
            for name, text in templates.items():
                (target / f"turbulence.{name}").write_text(text)

        arrays = {name: getattr(mesh, name) for name in Mesh.array_names()} | fields
        if is_large(mesh):
            hierarchy = hierarchy_for(Operators(mesh))
            arrays |= {HIERARCHY + name: values for name, values in hierarchy.items()}
        return Case(Part.write(part.path, arrays, meta, add_files))
