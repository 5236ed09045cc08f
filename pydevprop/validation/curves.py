"""The histories of a run's scalars that are worth a plot, as plain numbers."""

from typing import Any

from ..scalars.tally import Tally


def curves(tally: Tally, means: bool = False) -> dict[str, dict[str, Any]]:
    """For each scalar: its means, each wall's flux per area, and a tracer's response."""
    found = {}
    for name, account in tally.accounts.items():
        mesh = account.scalar.mesh
        columns = account.columns(means)
        areas = {w.name: mesh.sizes_of(w).sum() for w in mesh.walls}
        crossed = [patch.name for patch in mesh.with_role("fixed", "open") if not patch.wall]
        heated = [wall for wall in areas if wall in account.scalar.keys]
        held = {
            p for p, key in account.scalar.keys.items() if key == "value"
        } - account.scalar.varying
        response = account.step_response()
        found[name] = {
            "time": account.times,
            "period": account.period,
            "average": columns[f"{name}.average"],
            "means": {
                patch: columns[f"{patch}.{name}.mean"]
                for patch in (*crossed, *heated)
                if patch not in held
            },
            "walls": {wall: -columns[f"{wall}.{name}.flux"] / areas[wall] for wall in heated},
            "arrived": response and response["F"],
        }
    return found
