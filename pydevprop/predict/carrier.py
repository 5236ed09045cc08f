"""Carries scalars through a step of a flow, in explicit substeps with their own schemes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.tuning import FLUX_SAMPLES, MOST_SCALAR_SUBSTEPS, SCALAR_STABILITY
from ..conditions.scalars import Scalar
from ..fv.advection import Advection
from ..fv.operators import Operators
from ..fv.scales import Scales
from .compiled.scalar import Grid, Law, carry
from .engine import Engine
from .flow import Flow, Passage
from .kinetics import Amount, Amounts, Kinetics
from .observer import Observer


class _Piece(NamedTuple):
    times: np.ndarray  # (2,) its start and its end
    fluxes: np.ndarray  # (2, faces)
    eddy: np.ndarray | float  # the eddy viscosity on the faces
    courant: np.ndarray  # (cells,) per second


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
        self._around = operators.per_volume @ abs(operators.outward)
        skew = mesh.skew * np.linalg.norm(mesh.area, axis=1, keepdims=True)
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
        )

    def courant_rates(self, fluxes: np.ndarray) -> np.ndarray:
        """(cells,) 1/s, the most of (samples, faces) fluxes."""
        return self._around @ np.abs(fluxes).max(axis=0) / 2

    def substeps_per_second(
        self, scalar: Scalar, courant: np.ndarray | float, eddy: np.ndarray | float
    ) -> float:
        diffusion = self._around @ (diffusivity_of(scalar, eddy) * self._mesh.conductance)
        return float((1.25 * courant + diffusion + np.abs(scalar.rate)).max()) / SCALAR_STABILITY

    def _carried(self, amounts: Amounts, name: str, piece: _Piece) -> Amount:
        amount, seconds = self._kinetics.widened(amounts, name, piece.times), np.ptp(piece.times)
        scalar, schemes = amount.scalar, amount.scalar.schemes
        # A rate of growth or decay that is merely stable would be far from accurate.
        needed = self.substeps_per_second(scalar, piece.courant, piece.eddy)
        count = math.ceil(seconds * max(needed, 10 * scalar.rate.max(), 1e-30))
        if count * FLUX_SAMPLES > MOST_SCALAR_SUBSTEPS:
            raise InputError(
                f"The scalar '{name}' needs {count * FLUX_SAMPLES:,} substeps in a step, and the "
                f"limit is {MOST_SCALAR_SUBSTEPS:,}. Check the units of its diffusivity and source."
            )
        law = Law(
            scalar.kinds,
            diffusivity_of(scalar, piece.eddy),
            scalar.rate,
            schemes.central,
            schemes.along,
            schemes.tvd is not None,
            schemes.tvd or (0.0, 0.0, 0.0, 0.0),
        )
        ends = (piece.fluxes, scalar.given(piece.times), scalar.made(piece.times))
        values, sums = amount.values.copy(), np.zeros((4, len(scalar.kinds)))
        made = carry(self._grid, law, ends, seconds, count, values, sums)
        sums = amount.sums + (self.advection.by_patch @ sums.T).T
        moved = replace(amount, values=values, sums=sums, made=amount.made + made)
        return self._kinetics.confined(moved, piece.times[1])

    def read(self, amounts: Amounts, time: float, passage: Passage) -> Amounts:
        """With the rates at the end of a passage."""
        found, flux = {}, passage.fluxes[-1].astype(float)
        for name, amount in amounts.items():
            scalar, given = amount.scalar, amount.scalar.given(np.array([time]))[0]
            conductance = diffusivity_of(scalar, passage.eddy_at(1)) * self._mesh.conductance
            exchange = self.advection.exchange(scalar.kinds, flux, conductance)
            rates = self.advection.patch_rates(exchange, flux, amount.values, given)
            found[name] = replace(amount, rates=rates)
        return found

    def __call__(self, amounts: Amounts, time: float, seconds: float, passage: Passage) -> Amounts:
        for i, shares in enumerate(itertools.pairwise(passage.shares)):
            times, fluxes = (
                time + seconds * np.array(shares),
                passage.fluxes[i : i + 2].astype(float),
            )
            courant = self.courant_rates(fluxes)
            piece = _Piece(times, fluxes, passage.eddy_at(sum(shares) / 2), courant)
            half = float(np.ptp(times)) / 2
            amounts = self._kinetics.react(amounts, times[0], half)
            amounts = {name: self._carried(amounts, name, piece) for name in amounts}
            amounts = self._kinetics.react(amounts, times[0] + half, half)
        return self.read(amounts, time + seconds, passage)


class Passages:
    """The flux through a step. A direct step notes its own."""

    def __init__(self, engine: Engine, observer: Observer) -> None:
        self._engine, self._observer = engine, observer
        self._flux = engine.geometry.solenoidal_flux
        self._recorded = lru_cache(200)(lambda series, state: self._flux(series.velocity[state]))

    def at(self, flow: Flow) -> Passage:
        return Passage(
            np.ones(1),
            self._flux(flow.velocity)[None],
            self._engine.geometry.eddy_on_faces(flow, flow),
        )

    def between(self, before: Flow, after: Flow) -> Passage:
        """A kernel step has the recorded fluxes, and a deviation that is linear in time."""
        if after.passage:
            return after.passage
        first = self._observer.nearest(before)
        series = self._engine.model.segments[first.segment].series
        shares = np.linspace(0, 1, (series.stride or FLUX_SAMPLES) + 1)
        states = first.state + np.rint(shares * series.stride).astype(int)
        fluxes = np.array([self._recorded(series, state) for state in states])
        start, end = (
            self._flux(before.velocity) - fluxes[0],
            self._flux(after.velocity) - fluxes[-1],
        )
        return Passage(
            shares,
            fluxes + start + shares[:, None] * (end - start),
            self._engine.geometry.eddy_on_faces(before, after),
        )
