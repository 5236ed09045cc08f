"""What a build measures: the direct step against the recording, and the kernel against that."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import scipy  # loads its parts when they are first used

from ..base.parts import Part
from ..base.tuning import AUDIT_STEPS, AUDITED_SPEEDS, REPEATS
from ..database.model import Series
from .audit import Audit, Twins, run_audits
from .discrepancy import SAMPLED, Sample, discrepancy
from .engine import Engine
from .flow import Flow, recorded_flow, recorded_inputs
from .frame import Frame
from .inputs import rate_after
from .similarity import at_speed
from .trust import FAR_OFF, Errors
from .workshop import Workshop


@dataclass(frozen=True, eq=False)
class Calibration:
    direct: Errors  # the largest over the references
    audits: Sequence[Audit] = ()  # of the split step, under constant controls
    doubled: Errors = Errors()  # noqa: RUF009  # the direct step's, for twice the CFD step

    def courant_effect(self, speed: float) -> Errors:
        """What pisoFoam's fixed time step does to a flow that is so many times faster.

        The direct step follows that only roughly, so its error may be as large.
        """
        doublings = float(np.log2(max(speed, 1)))
        return Errors(*(doublings * error for error in self.doubled.measures.values()))

    def arrays(self) -> dict[str, np.ndarray]:
        stacked = {
            f.name: np.array([getattr(a, f.name) for a in self.audits]) for f in fields(Audit)
        }
        return stacked | {"direct": np.array(self.direct), "doubled": np.array(self.doubled)}

    @classmethod
    def load(cls, part: Part) -> "Calibration":
        rows = zip(*(part[f.name] for f in fields(Audit)), strict=True)
        audits = [Audit(Errors(*errors.tolist()), *rest) for errors, *rest in rows]
        doubled = part["doubled"].tolist() if "doubled.npy" in part.names else ()
        return cls(Errors(*part["direct"].tolist()), audits, Errors(*doubled))

    def for_controls(self, controls: np.ndarray, origin: np.ndarray | None) -> list[Audit]:
        """The audits of these controls, and of any that lie beyond them as seen from `origin`.

        Those that were made at just these controls come last.
        """
        beyond, exact = [], []
        for audit in self.audits:
            if audit.allows(controls):
                exact.append(audit)
            elif origin is not None and _is_between(origin, controls, audit.low):
                beyond.append(replace(audit, low=controls, high=controls))
        return beyond + exact


def _is_between(origin: np.ndarray, controls: np.ndarray, end: np.ndarray) -> bool:
    reach, change = end - origin, controls - origin
    share = change @ reach / (reach @ reach) if reach.any() else 0.0
    return 0 < share < 1 and np.allclose(change, share * reach, 1e-6, 1e-9 * np.abs(reach).max())


def _repeats(series: Series) -> bool:
    facts = series.facts
    return facts["steady"] or bool(facts["period"] and facts["mismatch"] <= REPEATS)


def _recorded(shop: Workshop, series: Series) -> list[Sample]:
    """At each step after the first state. A cycle goes on for the longest audit."""
    frame, facts = shop.frame, series.facts
    if "coverage" in facts:
        return list(map(Sample, *(series.part[f"long.{key}"] for key in SAMPLED)))
    flows = [recorded_flow(series, state) for state in range(len(series.velocity))]
    samples = [
        Sample.of(frame, flow, frame.readout(flow.velocity, pressure, flow.controls, flow.eddy))
        for flow, pressure in zip(flows, series.pressure, strict=True)
    ]
    if facts["steady"]:
        return samples * AUDIT_STEPS
    if not _repeats(series):  # two runs of such a flow part ways, so only its start says anything
        return samples[series.stride :: series.stride][: AUDIT_STEPS // 4]
    cycle = (facts["period"] or 0) / frame.step * series.stride
    places = series.stride * np.arange(1, 4 * AUDIT_STEPS + 1) % cycle
    columns = [
        scipy.interpolate.CubicSpline(np.arange(len(samples)), column)(places)
        for column in zip(*samples, strict=True)
    ]
    return [Sample(*row) for row in zip(*columns, strict=True)]


def _still_drifts(frame: Frame, ours: list[Sample], exact: list[Sample]) -> bool:
    """Whether an error that matters has grown since the middle of the run."""
    before, now = (
        discrepancy(frame, ours[:count], exact[:count]).share_of(frame.tolerance)
        for count in (len(ours) // 2, len(ours))
    )
    return max(0.2, 1.3 * before) < now < 1


def _against_recording(shop: Workshop, series: Series, method: str) -> tuple[Errors, list[Flow]]:
    frame, exact, step = shop.frame, _recorded(shop, series), shop.step(method)
    flows, inputs, ours = [recorded_flow(series, 0)], recorded_inputs(series), list[Sample]()
    looks = () if "coverage" in series.facts else (AUDIT_STEPS, 2 * AUDIT_STEPS)
    with np.errstate(all="ignore"):
        for _ in exact:
            flows += step(flows[-1:], [inputs])
            if not np.isfinite((flow := flows[-1]).velocity).all():
                return FAR_OFF, flows[:1]
            readings = shop.observer.readings(flow, rate_after(inputs, flow, frame.step))
            ours.append(Sample.of(frame, flow, readings))
            if len(ours) in looks and not _still_drifts(frame, ours, exact):
                break
        cells = frame.mesh.cells
        first = frame.mesh.relative_error(
            flows[1].velocity[:cells], series.velocity[series.stride, :cells]
        )
        errors = discrepancy(frame, ours, exact[: len(ours)])
        if "coverage" in series.facts:  # two halves of one run differ by chance, and so may we
            half = len(exact) // 2
            chance = discrepancy(frame, exact[:half], exact[-half:])
            beyond = (max(error - by, error / 3) for error, by in zip(errors, chance, strict=True))
            errors = Errors(*beyond)
        return errors.plus(Errors(step=float(first))), flows


def direct_errors(shop: Workshop) -> Errors:
    found = [_against_recording(shop, r.series, "direct")[0] for r in shop.engine.model.references]
    return Errors(*np.max(found, axis=0).tolist())


def _doubled_errors(shop: Workshop) -> Errors:
    """Of a turbulent flow with a fixed time step, where twice the step is like twice the speed.

    A steady flow has none: the direct step's lag and damping, which are approximate, vanish there.
    """
    engine, numerics = shop.engine, shop.engine.numerics
    steady = all(each.series.facts["steady"] for each in engine.model.references)
    if steady or not engine.closure or numerics.courant_limit:
        return Errors()
    longer = replace(numerics, time_step=2 * numerics.time_step)
    return direct_errors(Workshop(Engine(engine.model, longer, engine.geometry), shop.frame))


def calibrate(shop: Workshop, declared: Sequence[np.ndarray]) -> Calibration:
    """`declared` holds constant controls that are likely to be asked for."""
    own, audits = direct_errors(shop), []
    recorded = (reference.series for reference in shop.engine.model.references)
    for series in (each for each in recorded if _repeats(each) and not each.waveform.varies):
        errors, flows = _against_recording(shop, series, "split")
        twins = Twins(shop.frame, shop.observer, Errors(), flows[0], flows[0])
        states = (recorded_flow(series, state) for state in range(len(series.segment_of)))
        for flow in (*flows[1:], *states):
            twins.note(flow)
        twins.finish(errors)
        audits += [twins.result] if twins.result else []
        if shop.engine.closure and series is shop.engine.model.references[0].series:
            nearby = (at_speed(shop.frame.mesh, series.controls, s) for s in AUDITED_SPEEDS)
            declared = [*declared, *nearby]
    others = [c for c in declared if not any(audit.allows(c) for audit in audits)]
    starts = [shop.starter.recorded(0, controls) for controls in others]
    pairs = [Twins(shop.frame, shop.observer, own, flow, flow) for flow in starts]
    found = run_audits(pairs, [None] * len(pairs), shop.step("split"), shop.step("direct"))
    if shop.engine.closure and audits:  # a twin goes on to pass through every recorded state
        found = [replace(a, largest=np.maximum(a.largest, audits[0].largest)) for a in found]
    return Calibration(own, [*audits, *found], _doubled_errors(shop))
