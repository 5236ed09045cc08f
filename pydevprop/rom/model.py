"""All that a reduced model is, and how it is stored. docs/reduced.md describes the file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base import formats
from ..base.parts import Arrays
from ..base.tuning import NOVELTY_COLUMNS
from ..outputs.errors import Errors
from ..outputs.verdict import OF_STEPS, describe_worst
from ..values.ranges import Ranges
from .checks import Checks
from .dynamics import Dynamics, Path
from .encoder import Encoder
from .evidence import ModelEvidence
from .outputs import Outputs
from .peers import Peers

START_MARGIN = 2  # times a snapshot's largest distance from the modes, which a start field may have
USUAL_LEVERAGE = 0.02  # where that average begins: the terms over the samples


@dataclass(frozen=True, eq=False)
class Fields:
    """The part that grows with the mesh. Velocities are flat: (cells * dim,)."""

    velocity: np.ndarray  # (1 + 2 * inputs + modes, cells * dim) by [1, c, dc, a]
    pressure: np.ndarray  # (the same, cells)
    start_velocity: np.ndarray  # (1 + inputs, cells * dim) by [1, c]
    encoder: np.ndarray  # see Encoder
    encoder_offset: np.ndarray
    weight: np.ndarray  # (cells * dim,) of the decomposition
    volume: np.ndarray  # (cells,) m3
    axes: np.ndarray  # (dim,) the solved ones
    distance: np.ndarray  # (1,) the largest of a training state from what the modes make of it

    def expanded(self, flat: np.ndarray) -> np.ndarray:
        """(cells, 3)"""
        vectors = np.zeros((len(self.volume), 3), flat.dtype)
        vectors[:, self.axes] = flat.reshape(len(self.volume), -1)
        return vectors

    def encode(self, velocity: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, bool]:
        """The coefficients of a (cells, 3) field, and whether they hold all that matters of it.

        The field may have had other inputs. A jump in those adds a potential flow, to which the
        rest is orthogonal. So that part is set to what these inputs ask for.
        """
        flat = velocity[:, self.axes].ravel()
        start = self.start_velocity.astype(float)
        weighted = start * self.volume.repeat(len(self.axes))
        least = 1e-8 * weighted[0] @ start[0] * np.eye(len(inputs))  # a wall's spin adds none
        excess = flat - start[0] - inputs @ start[1:]
        flat = (
            flat
            - np.linalg.solve(weighted[1:] @ start[1:].T + least, weighted[1:] @ excess) @ start[1:]
        )
        modes = Encoder(self.encoder, self.encoder_offset)(flat, inputs)
        lost = flat - np.concatenate([[1], inputs, 0 * inputs, modes]) @ self.velocity
        return modes, bool(np.linalg.norm(lost * self.weight) <= START_MARGIN * self.distance[0])


@dataclass(frozen=True, eq=False)
class Plan:
    """What a model is for."""

    ranges: Ranges
    condition: dict[str, Any]  # study.toml's [reduced]
    defaults: dict[str, float]  # of the inputs for which the case itself has a value in range
    substep: float  # s
    cycle: int  # substeps
    scalars: str = ""  # the digest of study.toml's, if it has any

    @property
    def resting(self) -> np.ndarray:
        """The scaled inputs of the case as it stands; the middle for those that it has none of."""
        middles = self.ranges.named(np.zeros(len(self.ranges)))
        return self.ranges.scaled(np.array(list((middles | self.defaults).values())))


@dataclass(frozen=True, eq=False)
class ReducedModel:
    plan: Plan
    outputs: Outputs
    dynamics: Dynamics
    start: np.ndarray  # (1 + inputs, modes) by [1, c]: the first recorded state, after a jump to c
    checks: Checks
    fields: Fields | None
    peer_dynamics: tuple[Dynamics, ...] = ()  # see Peers

    @cached_property
    def peers(self) -> Peers | None:
        if not self.peer_dynamics:
            return None
        return Peers(self.dynamics, self.peer_dynamics, self.outputs.of_flow, self.plan.cycle)

    @cached_property
    def evidence(self) -> ModelEvidence:
        return ModelEvidence(self.checks, self.plan.ranges, self.outputs.readers)

    def beginning(self, inputs: np.ndarray, modes: np.ndarray | None = None) -> Path:
        """A path of one row, under scaled inputs. By default it is the recorded state.

        `modes` may be those of the flow alone.
        """
        state = np.concatenate([[1], inputs]) @ self.start
        if modes is not None:
            state[: len(modes)] = modes
        blank = np.zeros((1, len(self.outputs.columns)))
        start = Path(state[None], blank, np.full(1, np.log(USUAL_LEVERAGE)))
        # Outputs come at a substep's end, so a parabola through the next three gives the first.
        ahead = self.dynamics.roll(start, np.tile(inputs, (7, 1))).outputs
        return Path(start.modes, np.array([[0, 3, -3, 1]]) @ ahead, start.novelty)

    def without_scalars(self) -> "ReducedModel":
        """Their modes stay, and act on nothing."""
        outputs = self.outputs.of_flow
        dynamics = replace(self.dynamics, readout=self.dynamics.readout[:, : len(outputs.columns)])
        checks = replace(self.checks, scalars={})
        return replace(self, outputs=outputs, dynamics=dynamics, checks=checks)

    def doubts(self) -> list[str]:
        """Where it is not to be trusted, and why."""
        checks = self.checks
        found = [f"Within the inputs' ranges, {objection}" for objection in checks.objections]
        if (poor := checks.poor) and Errors(*checks.direct).within(checks.tolerance):
            worst = describe_worst(checks.at(poor[0]).measures, checks.tolerance)
            places = [self.plan.ranges.describe(np.array(checks.points[i])) for i in poor[:4]]
            names = [
                name
                for name in OF_STEPS
                if not all(each.holds(checks.tolerance, [name]) for each in self.evidence.at_points)
            ]
            found.append(
                f"The reduced model is poor at {len(poor)} of {len(checks.points)} held-out "
                f"points, and near those it is not trusted in {', '.join(names)}: "
                f"{'; '.join(places)}. At the first, {worst}. Narrower ranges may cure that."
            )
        if checks.other_states:
            points = (np.array(checks.points[int(index)]) for index in checks.other_states)
            found.append(
                "The case's own start leads to another flow than the reduced model's near "
                f"{'; '.join(map(self.plan.ranges.describe, points))}. The method direct has both."
            )
        if not checks.follows:
            found.append(
                f"Under varying inputs the reduced model's force history is {checks.history:.0%} "
                "off, so such runs are not trusted. Narrower ranges may cure that."
            )
        return found + self.evidence.doubts_on_scalars()

    def info(self) -> dict[str, Any]:
        checks = self.checks
        return {
            "inputs": self.plan.ranges.table,
            "defaults": self.plan.defaults,
            "step": self.plan.substep,
            "modes": len(self.dynamics.limits),
            "terms": len(self.dynamics.terms),
            "scalars": self.evidence.largest_of_scalars(),
            "trusted": not (checks.failures or checks.objections or checks.other_states)
            and not self.evidence.doubts_on_scalars(),
            "warnings": self.doubts(),
            "errors": Errors.largest(checks.errors).measures
            | {"history": checks.history, "velocity": checks.velocity, "probes": checks.probes},
            "points": [
                {
                    "inputs": self.plan.ranges.named(np.array(point)),
                    "errors": Errors(*errors).measures,
                    "trusted": checks.at(index).within(checks.tolerance),
                }
                for index, (point, errors) in enumerate(
                    zip(checks.points, checks.errors, strict=True)
                )
            ],
        }

    def stored(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Its arrays, and the rest as JSON values."""
        arrays = {"start": self.start}
        for group in (self.dynamics, self.fields):
            arrays |= {f.name: getattr(group, f.name) for f in fields(group)} if group else {}
        for index, peer in enumerate(self.peer_dynamics):
            arrays |= {f"peer{index}.{f.name}": getattr(peer, f.name) for f in fields(peer)}
        return arrays, {
            "format_version": formats.REDUCED_MODEL,
            "inputs": self.plan.ranges.table,
            "condition": self.plan.condition,
            "defaults": self.plan.defaults,
            "step": self.plan.substep,
            "cycle": self.plan.cycle,
            "scalars": self.plan.scalars,
            "outputs": asdict(self.outputs),
            "output_names": self.outputs.names,
            "checks": asdict(self.checks),
            "fields": self.fields is not None,
            "peers": len(self.peer_dynamics),
        }

    @classmethod
    def load(cls, arrays: Arrays, meta: Mapping[str, Any]) -> "ReducedModel":
        def group(kind: Any, prefix: str = "") -> Any:
            return kind(*(arrays[prefix + field.name] for field in fields(kind)))

        meta = formats.upgraded_reduced_model(meta)
        model = cls(
            Plan(
                Ranges.of(meta["inputs"]),
                *(meta[key] for key in ("condition", "defaults", "step", "cycle", "scalars")),
            ),
            Outputs.load(meta["outputs"]),
            group(Dynamics),
            arrays["start"],
            Checks(**meta["checks"]),
            group(Fields) if meta["fields"] else None,
            tuple(group(Dynamics, f"peer{index}.") for index in range(meta["peers"])),
        )
        _require_fitting(model.plan, model.dynamics, model.outputs)
        for peer in model.peer_dynamics:
            _require_fitting(model.plan, peer, model.outputs.of_flow)
        return model


def _require_fitting(plan: Plan, dynamics: Dynamics, outputs: Outputs) -> None:
    """The compiled loop checks no index."""
    terms = dynamics.terms
    modes = len(dynamics.limits)
    widths = (3, modes, len(outputs.columns), NOVELTY_COLUMNS)
    shapes = [a.shape for a in (terms, dynamics.weights, dynamics.readout, dynamics.sketch)]
    in_z = 0 <= terms.min() <= terms.max() <= 3 * len(plan.ranges) + modes < 256
    if shapes != [(len(terms), width) for width in widths] or not in_z:
        raise ValueError("its arrays do not fit together")
