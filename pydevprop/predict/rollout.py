"""A prediction is one step, repeated."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.errors import DivergedError, InputError
from ..conditions.condition import Condition
from ..database.model import Model
from ..fv.scales import Scales
from .coefficients import Coefficients
from .observer import Observer
from .stepper import Engine, Stepper
from .trust import Judge, Trust

RUNAWAY = 6  # times the largest speed of the references, the start and the boundary


class State:
    """The flow at one time. Pressure, forces and trust are computed when first asked for."""

    def __init__(
        self, predictor: "Predictor", time: float, stepper: Stepper, member: int, rate: np.ndarray
    ) -> None:
        self.time, self._linear = time, stepper.linear
        self._predictor, self._rate = predictor, rate
        self._sources = stepper.velocity(member).copy()
        self.controls = stepper.controls[member].copy()
        self._segment = int(stepper.segment[member])

    @cached_property
    def trust(self) -> Trust:
        predictor = self._predictor
        sizes, outside = predictor.observer.deviation(self._sources, self._segment)
        return predictor.judge(sizes, outside, self._segment, self._linear)

    @property
    def error_estimate(self) -> float:
        """The estimated relative error that a step adds to the velocity here."""
        return self.trust.error_estimate

    @property
    def trusted(self) -> bool:
        return self.trust.trusted

    @property
    def reference(self) -> str:
        """The name of the recorded condition that this state is nearest to."""
        return self._predictor.model.segments[self._segment].reference

    @property
    def velocity(self) -> np.ndarray:
        """(cells, 3) m/s"""
        return self._predictor.model.mesh.expand(self.solved_velocity)

    @property
    def solved_velocity(self) -> np.ndarray:
        """(cells, dim)"""
        return self._sources[: self._predictor.model.mesh.cells]

    @cached_property
    def pressure(self) -> np.ndarray:
        """(cells,) m2/s2"""
        return self._predictor.observer.pressure(
            self._sources, self.controls, self._rate, self._segment
        )

    @cached_property
    def wall_loads(self) -> np.ndarray:
        """(walls, 4, 3); see WallLoads."""
        return self._predictor.observer.loads(self._sources, self.pressure, self.controls[-1])

    @property
    def loads(self) -> dict[str, dict[str, np.ndarray]]:
        """For each wall: force and torque, their pressure and viscous parts, cd, cl and cm."""
        return self._predictor.coefficients(self.wall_loads)

    @property
    def forces(self) -> dict[str, np.ndarray]:
        """For each wall, the (3,) force per unit density."""
        return {name: wall["force"] for name, wall in self.loads.items()}

    def probe(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """(points, 4): velocity and pressure in the nearest cell."""
        cells = self._predictor.cells_at(points)
        return np.column_stack(
            [self._predictor.model.mesh.expand(self._sources[cells]), self.pressure[cells]]
        )


@dataclass(frozen=True)
class Member:
    condition: Condition
    start: int | np.ndarray = 0  # a state of the nearest reference, or a (cells, dim) velocity
    time: float = 0.0


class Predictor:
    def __init__(self, model: Model, scales: Scales) -> None:
        self.model, self.scales = model, scales
        self.coefficients = Coefficients(model.mesh, scales)
        self.judge = Judge(model)

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.engine)

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.model.mesh.points[: self.model.mesh.cells])

    def cells_at(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        mesh, given = self.model.mesh, np.asarray(points, dtype=float)
        if given.ndim != 2 or given.shape[1] != 3 or not np.isfinite(given).all():
            raise InputError("Give points as [[x, y, z], ...].")
        cells = self._tree.query(given[:, mesh.axes])[1]
        for point, cell in zip(given, cells, strict=True):
            size = np.linalg.norm(
                np.concatenate(
                    [
                        mesh.from_owner[mesh.owner == cell],
                        mesh.from_neighbour[mesh.neighbour == cell],
                    ]
                ),
                axis=1,
            ).max()
            if np.linalg.norm(point[mesh.axes] - mesh.points[cell]) > 2 * size:
                raise InputError(
                    f"The point {point.tolist()} is outside the mesh. Move it into the fluid."
                )
        return np.asarray(cells)

    def begin(self, members: Sequence[Member], linear: bool) -> Stepper:
        """A stepper whose members stand at their starts, under their own controls."""
        stepper = Stepper(self.engine, len(members), linear)
        wanted = [member.condition.at(member.time) for member in members]
        for index, (member, controls) in enumerate(zip(members, wanted, strict=True)):
            if isinstance(member.start, np.ndarray):
                stepper.place(index, member.start, controls)
                continue
            series = min(
                (r.series for r in self.model.references),
                key=lambda s: self._distance(s.controls, controls),
            )
            if not 0 <= member.start < len(series.velocity):
                raise InputError(
                    f"start must be from 0 to {len(series.velocity) - 1}, not {member.start}."
                )
            stepper.place(index, series.velocity[member.start], series.controls)
            stepper.jump(index, controls)
        stepper.look()
        given = [i for i, member in enumerate(members) if isinstance(member.start, np.ndarray)]
        for index in given:  # such a field may have had other boundary values
            stepper.restore_continuity(index)
        if given:
            stepper.look()
        return stepper

    def _distance(self, a: np.ndarray, b: np.ndarray) -> float:
        velocity = (a - b)[self.model.mesh.velocity_controls] / self.scales.speed
        return float(np.abs(velocity).max(initial=0) + abs(np.log(a[-1] / b[-1])))

    def roll(self, members: Sequence[Member], linear: bool) -> Iterator[list[State | None]]:
        """Endless states, from the start on. A member that has diverged is None from then on."""
        stepper, step, mesh = self.begin(members, linear), self.model.step, self.model.mesh
        rate = np.zeros_like(stepper.controls)
        varying = [i for i, member in enumerate(members) if member.condition.varies]
        calm = self.model.references[0].series
        recorded = max(np.abs(r.series.velocity[0]).max() for r in self.model.references)
        limit = RUNAWAY * np.maximum(stepper.peaks(), recorded)
        alive = np.ones(len(members), dtype=bool)
        states: list[State | None]
        for index in varying:
            member = members[index]
            rate[index] = (
                member.condition.at(member.time + 1e-3 * step) - stepper.controls[index]
            ) / (1e-3 * step)
        for count in itertools.count():
            lost = np.flatnonzero(~(stepper.peaks() < limit)).tolist()
            for index in lost:  # keep its lane finite, for the sake of the others
                alive[index] = False
                stepper.place(index, calm.velocity[0], calm.controls)
            if lost:
                stepper.look()
            states = [
                State(self, member.time + count * step, stepper, i, rate[i]) if alive[i] else None
                for i, member in enumerate(members)
            ]
            yield states
            later = None
            if varying:
                later = np.array([stepper.controls, stepper.controls])
                for index in (i for i in varying if alive[i]):
                    condition, now = members[index].condition, members[index].time + count * step
                    if condition.feedback:
                        stepper.jump(index, condition.at(now, states[index]))
                    later[:, index] = [
                        condition.at(now + share * step, states[index]) for share in (0.5, 1)
                    ]
                rate = (stepper.controls - 4 * later[0] + 3 * later[1]) / step
                limit = np.maximum(
                    limit,
                    RUNAWAY * np.abs(later[1][:, mesh.velocity_controls]).max(axis=1, initial=0),
                )
            with np.errstate(all="ignore"):
                stepper.advance(later)

    def steps(self, member: Member, linear: bool) -> Iterator[State]:
        last = None
        for [state] in self.roll([member], linear):
            if state is None:
                assert last is not None
                raise DivergedError(
                    f"The prediction diverged in the step after t = {last.time:g} s: the flow "
                    "is too "
                    f"far from the reference '{last.reference}'. Add this condition to "
                    "reference.conditions and build, or use --refine."
                )
            yield (last := state)
