"""What `init` prints of a case."""

import numpy as np

from .case import Case


def _turbulence(case: Case) -> list[str]:
    if not case.turbulence:
        return []
    solved = case.problem.turbulence
    kind = "LES" if solved and solved.is_les else "RAS"
    lines = [f"Turbulence: {kind}, {case.part.meta['turbulence']['model']}"]
    if reason := case.part.meta.get("terms", {}).get("not_solved"):
        lines.append(
            f"  The direct step does not solve {reason}, so it takes the recorded eddy "
            "viscosity. That holds only near the recorded condition."
        )
    return lines


def _waveform(case: Case) -> list[str]:
    if not case.waveform:
        return []
    lead = f"Waveform: the values on {', '.join(case.part.meta['varying'])}"
    if case.waveform.period:
        return [f"{lead} repeat with a period of {case.waveform.period:.6g} s. That is 'base'."]
    times = case.waveform.times
    held = times[np.abs(case.waveform(times) - case.controls).max(axis=1).argmin()]
    return [
        f"{lead} vary in time and do not repeat, so they became the condition 'waveform'. It "
        f"keeps its last values from t = {times[-1]:.6g} s on. 'base' has those of "
        f"t = {held:.6g} s throughout."
    ]


def describe(case: Case) -> str:
    mesh = case.mesh
    scales = case.scales
    nu = case.mesh.viscosity(case.controls)
    typical = nu
    if law := case.problem.rheology:
        typical = float(law.viscosity(np.array(scales.speed / scales.length), nu))
    empty = "".join(name for axis, name in enumerate("xyz") if axis not in mesh.axes)
    roles = {"fixed": "fixes the velocity", "open": "fixes the pressure"}
    roles |= {"coupled": "turns the flow by an angle"}
    lines = [
        f"Mesh: {mesh.cells:,} cells, {'axisymmetric' if mesh.wedges else f'{mesh.dim}D'}"
        + (f" (empty along {empty})" if empty else "")
        + f", from {case.part.meta['mesh_from']}",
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
        f"{case.time_step:.4g} s"
        + (f", adjusted to Courant {case.courant_limit:g}" if case.courant_limit else ""),
        *_turbulence(case),
        *filter(None, (term.describe(case.controls) for term in case.problem.terms)),
        *_waveform(case),
        f"Start: time {case.part.meta['time']}, "
        + (
            "the field in the case"
            if np.ptp(case.part["velocity"], axis=0).any()
            else "a uniform field"
        ),
        "The period and the prediction step follow from the spin-up, which 'build' runs.",
    ]
    return "\n".join(lines)
