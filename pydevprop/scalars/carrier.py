"""Carries scalars through a step of a flow, in explicit substeps with their own schemes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.tuning import FLUX_SAMPLES
from ..conditions.scalars import Scalar
from ..mesh.operators import Operators
from ..mesh.scales import Scales
from ..physics.advection import OUTFLUX, WEIGHT, WEIGHTED, Advection
from ..physics.flow import FluxHistory
from .compiled.substeps import Grid, Law, carry
from .kinetics import Kinetics, ScalarState, ScalarStates
from .timing import Timing, inside

MOST_SCALAR_SUBSTEPS = 200_000  # in a step; diffusion or decay that needs more is instantaneous
SCALAR_STABILITY = 0.95  # substep times (1.25 Courant + diffusion + decay rate)
FAST_REACTION = 0.25  # its rate times the time between two of its turns
MOST_REACTION_TURNS = 8  # between two samples of the flux


class _Piece(NamedTuple):
    times: np.ndarray  # (2,) its start and its end
    fluxes: np.ndarray  # (2, faces)
    eddy: np.ndarray | float  # the eddy viscosity on the faces
    courant: np.ndarray  # (cells,) per second
    is_stiff: bool = False  # then a reaction takes its source's linear terms along
    temperatures: np.ndarray | None = None  # (2, cells) of a buoyant flow

    def cut(self, times: np.ndarray) -> Iterator["_Piece"]:
        """At some times within it."""
        if not len(times):
            yield self
            return
        for ends in itertools.pairwise([self.times[0], *times, self.times[1]]):
            shares = (np.array(ends) - self.times[0]) / np.ptp(self.times)
            weights = np.column_stack([1 - shares, shares])
            between = None if self.temperatures is None else weights @ self.temperatures
            fluxes = self.fluxes[0] + shares[:, None] * (self.fluxes[1] - self.fluxes[0])
            yield self._replace(times=np.array(ends), fluxes=fluxes, temperatures=between)


def diffusivity_of(scalar: Scalar, eddy: np.ndarray | float) -> np.ndarray:
    """(faces,)"""
    molecular = np.full(len(scalar.mesh.owner), scalar.diffusivity)
    return molecular + eddy / scalar.turbulent_schmidt


class Carrier:
    """For the scalars of one run."""

    def __init__(self, operators: Operators, scalars: Sequence[Scalar], scales: Scales) -> None:
        self._mesh = mesh = operators.mesh
        self.advection = advection = Advection(operators, scales.speed)
        self._kinetics = Kinetics(scalars, scales)
        self._scalars = scalars
        self._timing: Timing | None = None
        self._around = operators.per_volume @ abs(operators.outward)
        skew = mesh.skew * mesh.face_size[:, None]
        self._grid = Grid(
            owner=mesh.owner.astype(np.uint32),
            neighbour=mesh.neighbour.astype(np.uint32),
            weight=np.array(mesh.weight),
            conductance=np.array(mesh.conductance),
            area=mesh.expand(mesh.area),
            skew=mesh.expand(skew),
            from_owner=mesh.expand(mesh.from_owner),
            from_neighbour=mesh.expand(mesh.from_neighbour),
            per_volume=1 / mesh.volume,
            sizes=advection.sizes,
            is_crossed=advection.is_crossed,
            least_weight=advection.least_weight,
            beyond=mesh.adjacent_cell[mesh.coupled_nodes].astype(np.uint32),
        )

    def timing(self, step: float) -> Timing:
        if self._timing is None or self._timing.step != step:
            self._timing = Timing(self._scalars, step)
        return self._timing

    def courant_rates(self, fluxes: np.ndarray) -> np.ndarray:
        """(cells,) 1/s, the most of (samples, faces) fluxes."""
        return self._around @ np.abs(fluxes).max(axis=0) / 2

    def substeps_per_second(
        self, scalar: Scalar, courant: np.ndarray | float, eddy: np.ndarray | float
    ) -> float:
        diffusion = self._around @ (diffusivity_of(scalar, eddy) * self._mesh.stiff_conductance)
        return float((1.25 * courant + diffusion + np.abs(scalar.rate)).max()) / SCALAR_STABILITY

    def _followed(self, scalar_state: ScalarState, piece: _Piece, times: np.ndarray) -> ScalarState:
        """The flow has carried it already, so only its accounts are left."""
        assert piece.temperatures is not None
        scalar = scalar_state.scalar
        conductance = diffusivity_of(scalar, piece.eddy) * self._mesh.conductance
        gained = np.zeros_like(scalar_state.sums)
        ends = zip(piece.fluxes, piece.temperatures, scalar.given(times), strict=True)
        for flux, values, given in ends:
            exchange = self.advection.exchange(scalar.kinds, flux, conductance)
            gained += (
                np.ptp(piece.times) / 2 * self.advection.patch_rates(exchange, flux, values, given)
            )
        made = scalar_state.made
        if scalar.table.get("is_heated"):
            made += (values - scalar_state.values) @ self._mesh.volume + gained[OUTFLUX].sum()
        return replace(scalar_state, values=values, sums=scalar_state.sums + gained, made=made)

    def _carried(self, scalar_states: ScalarStates, name: str, piece: _Piece) -> ScalarState:
        times = np.concatenate(inside(piece.times[:1], piece.times[1:]))
        if scalar_states[name].scalar.acts_on_flow and piece.temperatures is not None:
            return self._followed(scalar_states[name], piece, times)
        scalar_state = self._kinetics.widened(scalar_states, name, times)
        seconds = np.ptp(piece.times)
        scalar = scalar_state.scalar
        schemes = scalar_state.scalar.schemes
        # A rate of growth or decay that is merely stable would be far from accurate.
        needed = self.substeps_per_second(scalar, piece.courant, piece.eddy)
        count = math.ceil(seconds * max(needed, 10 * scalar.rate.max(), 1e-30))
        if count * FLUX_SAMPLES > MOST_SCALAR_SUBSTEPS:
            raise InputError(
                f"The scalar '{name}' needs {count * FLUX_SAMPLES:,} substeps in a step, and the "
                f"limit is {MOST_SCALAR_SUBSTEPS:,}. Check the units of its diffusivity and source."
            )
        rate = scalar.rate
        making = scalar.made(times)
        if piece.is_stiff and scalar.has_rest:
            rate = np.zeros_like(rate)
            making = np.zeros_like(making)
        law = Law(
            scalar.kinds,
            diffusivity_of(scalar, piece.eddy),
            rate,
            schemes.central,
            schemes.along,
            schemes.tvd is not None,
            schemes.tvd or (0.0, 0.0, 0.0, 0.0),
        )
        ends = (piece.fluxes, scalar.given(times), making)
        values = scalar_state.values.copy()
        sums = np.zeros((4, len(scalar.kinds)))
        made = carry(self._grid, law, ends, seconds, count, values, sums)
        sums = scalar_state.sums + (self.advection.by_patch @ sums.T).T
        moved = replace(scalar_state, values=values, sums=sums, made=scalar_state.made + made)
        return self._kinetics.confined(moved, piece.times[1])

    def read(
        self, scalar_states: ScalarStates, time: float, flux_history: FluxHistory
    ) -> ScalarStates:
        """With the rates and the scatter at the end of a flux history."""
        found = {}
        flux = flux_history.fluxes[-1].astype(float)
        for name, scalar_state in scalar_states.items():
            scalar = scalar_state.scalar
            given = scalar_state.scalar.given(np.array([time]))[0]
            conductance = diffusivity_of(scalar, flux_history.eddy_at(1)) * self._mesh.conductance
            exchange = self.advection.exchange(scalar.kinds, flux, conductance)
            rates = self.advection.patch_rates(exchange, flux, scalar_state.values, given)
            own = scalar_state.values[self.advection.edge_cells]
            means = rates[WEIGHTED] / rates[WEIGHT]
            on_faces = exchange.face[0] * own + exchange.face[1] * given
            deviations = on_faces - means[self.advection.patch_of]
            scatter = self.advection.by_patch @ (exchange.weight * deviations**2)
            found[name] = replace(scalar_state, rates=rates, scatter=scatter)
        return found

    def _turns(self, scalar_states: ScalarStates, piece: _Piece) -> Iterator[_Piece]:
        """A fast reaction alternates with transport more often, down to once a cell."""
        seconds = np.ptp(piece.times)
        wanted = seconds * self._kinetics.stiffness(scalar_states, piece.times) / FAST_REACTION
        if wanted <= 1:
            return iter([piece])
        count = math.ceil(min(wanted, 2 * seconds * piece.courant.max(), MOST_REACTION_TURNS))
        times = np.linspace(piece.times[0], piece.times[1], count + 1)
        return piece._replace(is_stiff=True).cut(times[1:-1])

    def _through(self, scalar_states: ScalarStates, piece: _Piece) -> ScalarStates:
        """Strang's splitting: half of the reaction, transport, and the other half."""
        start, end = piece.times
        middle = (start + end) / 2
        scalar_states = self._kinetics.react(scalar_states, start, middle, piece.is_stiff)
        scalar_states = {name: self._carried(scalar_states, name, piece) for name in scalar_states}
        return self._kinetics.react(scalar_states, middle, end, piece.is_stiff)

    def __call__(
        self, scalar_states: ScalarStates, time: float, seconds: float, flux_history: FluxHistory
    ) -> ScalarStates:
        for i, shares in enumerate(itertools.pairwise(flux_history.shares)):
            times = time + seconds * np.array(shares)
            fluxes = flux_history.fluxes[i : i + 2].astype(float)
            courant = self.courant_rates(fluxes)
            piece = _Piece(times, fluxes, flux_history.eddy_at(sum(shares) / 2), courant)
            if flux_history.temperatures is not None:
                piece = piece._replace(temperatures=flux_history.temperatures[i : i + 2])
            for straight in piece.cut(self.timing(seconds).between(*times)):
                for turn in self._turns(scalar_states, straight):
                    scalar_states = self._through(scalar_states, turn)
        return self.read(scalar_states, time + seconds, flux_history)
