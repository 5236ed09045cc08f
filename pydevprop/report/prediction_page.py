"""The report's first part: one prediction's verdict, numbers and pictures."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import DivergedError
from ..study.history import History
from ..study.methods import Method
from ..study.predictor import Predictor
from ..study.state import State
from ..validation.curves import curves
from . import plots, scalar_page, summary_page
from .page import Page, png
from .pictures import Panel, View, animation, colours, planes_figure
from .scene import Scene
from .surfaces import walls_figure

FRAMES = 30
_STILL = 1e-3  # of the flow's speed: a smaller change would not show in an animation


@dataclass(frozen=True)
class Lead:
    """The prediction that the report opens with."""

    name: str
    method: Method
    history: History
    last: list[State]  # up to FRAMES
    summary: dict[str, Any]  # as `predict` gives it
    family: Mapping[str, Any]  # the condition that the study's inputs set, for their units

    @classmethod
    def run(
        cls,
        name: str,
        method: Method,
        history: History,
        states: Iterable[State],
        family: Mapping[str, Any],
    ) -> "Lead":
        """The states enter the history as they come. A run that diverges is shown up to there."""
        last = deque[State](maxlen=FRAMES)
        stopped = {}
        try:
            last.extend(states)
        except DivergedError as error:
            history.diverged = True
            stopped["warning"] = str(error)
        return cls(name, method, history, list(last), {**history.summary(), **stopped}, family)

    @property
    def scalar_tables(self) -> dict[str, Any]:
        return {name: state.scalar.table for name, state in self.last[-1].scalar_states.items()}


def _pressure_drop(columns: Mapping[str, np.ndarray], summary: Mapping[str, Any]) -> np.ndarray:
    """At each time, between the patches by which the mean flow enters and leaves."""
    names = [name for name in summary["patches"] if name not in summary["walls"]]
    pressures = np.array([columns[f"{name}.pressure"] for name in names])
    rates = np.array([summary["patches"][name]["flow_rate"] for name in names])
    entering = np.average(pressures, axis=0, weights=np.maximum(-rates, 0))
    leaving = np.average(pressures, axis=0, weights=np.maximum(rates, 0))
    return np.asarray(entering - leaving)


def _history(page: Page, scene: Scene, history: History, summary: Mapping[str, Any]) -> None:
    columns = history.columns()
    pressure_drop = None
    if (scene.internal or not summary["walls"]) and summary["pressure_drop"] is not None:
        pressure_drop = _pressure_drop(columns, summary)
    wall = scene.most_loaded_wall(summary)
    loaded = wall if scene.has_coefficients else None
    if not scene.bodies:
        walls = summary["walls"]
        wall = max(walls, key=lambda name: walls[name]["peak_shear"], default=None)
    if wall or pressure_drop is not None:
        figure = plots.history_figure(columns, pressure_drop, loaded, wall)
        page.image(figure, "The run, step by step.")


def _vorticity(predictor: Predictor, view: View, state: State) -> np.ndarray:
    """(cells,) its component out of the picture."""
    mesh = predictor.mesh
    operators = predictor.simulator.packed_mesh.operators
    right, up = (mesh.axes.index(axis) for axis in view.axes)
    velocity = operators.fill(mesh.with_boundary(state.solved_velocity, state.controls))
    gradient = operators.gradient
    return np.asarray(gradient[right] @ velocity[:, up] - gradient[up] @ velocity[:, right])


def _fields(
    page: Page,
    folder: Path,
    scene: Scene,
    predictor: Predictor,
    last: Sequence[State],
    mean_velocity: np.ndarray,
) -> None:
    view, *other_views = (View(scene.case, plane) for plane in scene.planes)
    scales = predictor.scales
    state = last[-1]
    change = max(np.abs(each.velocity - state.velocity).max() for each in last[len(last) // 2 :])
    moves = change > _STILL * scales.speed
    swirl = colours("RdBu_r", -3 / scales.time, 3 / scales.time)
    frames = [
        Panel(f"Vorticity [1/s] at t = {s.time:.4g} s", _vorticity(predictor, view, s), swirl)
        for s in (last if moves else [state])
    ]
    speeds = np.linalg.norm(state.velocity, axis=1)
    shared = colours("viridis", 0, speeds.max())
    speed = Panel(f"Speed [m/s] at t = {state.time:.4g} s", speeds, shared)
    pressure = Panel(
        "Pressure [m²/s²]",
        state.pressure,
        colours("cividis", state.pressure.min(), state.pressure.max()),
    )
    mean = Panel("Speed of the mean flow [m/s]", np.linalg.norm(mean_velocity, axis=1), shared)
    stills = [speed, pressure, frames[-1], mean]
    pixels = view.paint([*stills, *frames])
    # Vorticity shows a wake, and speed shows the way through a passage.
    cover = slice(2, 3) if scene.has_coefficients else slice(0, 1)
    (folder / "flow.png").write_bytes(png(view.figure(stills[cover], pixels[cover], 1)))
    place = f", in {view.where}" if view.where else ""
    page.image(view.figure(stills, pixels[:4], 2), f"The last step and the time average{place}.")
    if moves:
        page.image(animation(pixels[4:]), f"Vorticity over the last {len(last)} steps{place}.")
    if other_views:
        places = "; and in ".join(each.where for each in other_views)
        page.image(planes_figure(other_views, [speed, pressure]), f"The last step in {places}.")


def _walls(page: Page, scene: Scene, history: History, state: State) -> None:
    mesh = scene.case.mesh
    shear = history.monitors.shear(state.flow.velocity, state.controls, state.flow.eddy)
    fields = [
        ("Pressure [m²/s²]", state.pressure[mesh.adjacent_cell[mesh.wall_nodes]], "cividis"),
        ("Wall shear [m²/s²]", np.linalg.norm(shear, axis=1), "magma"),
    ]
    caption = "The last step on the walls. The near ones are cut away."
    if scene.bodies:
        caption = "The last step on the surface of each body."
    page.image(walls_figure(scene, fields), caption)


def add(
    page: Page,
    folder: Path,
    scene: Scene,
    predictor: Predictor,
    lead: Lead,
    validated: Mapping[str, Any] | None,
) -> None:
    """Also writes flow.png."""
    page.heading(f"Prediction of {lead.name}")
    history = lead.history
    summary = lead.summary
    summary_page.add(page, scene, summary, validated)
    _history(page, scene, history, summary)
    _fields(page, folder, scene, predictor, lead.last, history.mean_velocity)
    if predictor.mesh.dim == 3 and predictor.mesh.walls and not predictor.mesh.wedges:
        _walls(page, scene, history, lead.last[-1])
    if summary["scalars"]:
        view = View(scene.case, scene.planes[0])
        means = history.scalar_means(summary["frequency"])
        tables = lead.scalar_tables
        scalar_page.add_run(page, view, summary["scalars"], curves(history.tally), means, tables)
