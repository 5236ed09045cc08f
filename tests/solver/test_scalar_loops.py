"""A scalar's compiled substeps against the plain statement of its equation."""

import itertools
import math

import numpy as np
import pytest
from boxes import sheared_box, uneven_eddy

from pydevprop.conditions.scalars import Scalar
from pydevprop.mesh.scales import Scales
from pydevprop.openfoam.case_reading import prepare
from pydevprop.physics.advection import Advection
from pydevprop.physics.equations import Equations
from pydevprop.physics.flow import FluxHistory
from pydevprop.physics.schemes import convected
from pydevprop.scalars.carrier import Carrier
from pydevprop.scalars.compiled.substeps import confine
from pydevprop.scalars.kinetics import started

SECONDS = 0.2
DIFFUSIVITY = 0.01
SCHMIDT = 2.0
# Every kind of boundary. The flux has both signs, so the scalar has no bounds to be confined to.
TABLE = {
    "diffusivity": DIFFUSIVITY,
    "turbulent_schmidt": SCHMIDT,
    "start": "sin(4*x + 5*y + 3*z)",
    "source": "x*(1 + 3*t) - y*c",
    "boundary": {
        "left": {"value": "y + 2*t"},
        "right": {"backflow": "0.5 - t"},
        "bottom": {"flux": "(x - 1)*(0.1 + t)"},
    },
}
LINEAR = ["upwind", "linear", "linearUpwind", "LUST"]
LIMITED = ["vanLeer", "Minmod", "MUSCL", "QUICK", "limitedLinear 0.5"]


@pytest.fixture(scope="module", params=["2D", "3D"])
def equations(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scalar")
    return Equations(prepare(sheared_box(folder / "case", request.param), folder / "work").mesh)


def changing_fluxes(equations):
    """(2, faces) Both enter and leave on the left and on the right."""
    mesh = equations.mesh
    points = mesh.points[: mesh.velocity_nodes]
    fluxes = []
    for phase in (0, 1):
        velocity = np.sin(3 * points[:, ::-1] + phase)
        velocity[:, 0] += 6 * points[:, 1] - 3
        fluxes.append(equations.operators.flux(velocity))
    for patch in mesh.boundary:
        if patch.name in ("left", "right"):
            assert fluxes[0][mesh.faces_of(patch)].min() < 0 < fluxes[0][mesh.faces_of(patch)].max()
    return np.array(fluxes)


def stated_rates(equations, advection, scalar, flux, diffusivity, values, time):
    """Per second: the (cells,) change, the (4, patches) sums, and what the source makes."""
    mesh = equations.mesh
    schemes = scalar.schemes
    [given] = scalar.given(np.array([time]))
    exchange = advection.exchange(scalar.kinds, flux, diffusivity * mesh.conductance)
    own = values[advection.edge_cells]
    on_nodes = np.r_[values, exchange.face[0] * own + exchange.face[1] * given]

    if schemes.tvd:  # it has no matrix
        column = on_nodes[:, None]
        slope = equations.operators.to_nodes(equations.gradient(column), 1)
        on_faces = convected(mesh, schemes, column, flux, slope).values
        inner_flux = np.where(mesh.neighbour < mesh.cells, flux, 0)
        gain = mesh.volume * equations.transport(inner_flux, on_faces, column)[:, 0]
        gain += advection.inner((0, 0), np.zeros_like(flux), diffusivity) @ on_nodes
    else:
        gain = advection.inner((schemes.central, schemes.along), flux, diffusivity) @ on_nodes
    np.add.at(gain, advection.edge_cells, exchange.gain[0] * own + exchange.gain[1] * given)

    source = scalar.made(np.array([time]))[0] + scalar.rate * values
    on_patches = advection.patch_rates(exchange, flux, values, given)
    return gain / mesh.volume + source, on_patches, source @ mesh.volume


@pytest.mark.parametrize("scheme", LINEAR + LIMITED)
def test_the_substeps(equations, scheme):
    mesh = equations.mesh
    scalar = Scalar(mesh, {"c": TABLE | {"scheme": scheme}}, "c")
    scales = Scales(1.0, 1.0, *np.eye(mesh.dim)[:2], np.zeros((0, mesh.dim)))
    carrier = Carrier(equations.operators, [scalar], scales)
    fluxes = changing_fluxes(equations)
    eddy = equations.operators.interpolate @ uneven_eddy(mesh)
    flux_history = FluxHistory(np.array([0.0, 1.0]), fluxes, np.array([eddy, eddy]))
    found = carrier(started([scalar]), 0.0, SECONDS, flux_history)["c"]

    advection = Advection(equations.operators, scales.speed)
    diffusivity = DIFFUSIVITY + eddy / SCHMIDT

    def rates(values, time):
        flux = fluxes[0] + time / SECONDS * (fluxes[1] - fluxes[0])
        return stated_rates(equations, advection, scalar, flux, diffusivity, values, time)

    per_second = carrier.substeps_per_second(scalar, carrier.courant_rates(fluxes), eddy)
    times, dt = np.linspace(0, SECONDS, math.ceil(SECONDS * per_second) + 1, retstep=True)
    totals = [scalar.start, 0.0, 0.0]
    for start, end in itertools.pairwise(times):  # Heun's method
        first = rates(totals[0], start)
        second = rates(totals[0] + dt * first[0], end)
        totals = [old + dt / 2 * (a + b) for old, a, b in zip(totals, first, second, strict=True)]
    values, sums, made = totals
    assert found.values == pytest.approx(values, abs=1e-9)
    assert found.sums == pytest.approx(sums, abs=1e-9)
    assert found.made == pytest.approx(made, abs=1e-9)
    assert np.abs(scalar.start - values).max() > 0.5


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([0.5, 1.3, 0.5, 0.5], [0.65, 1, 0.65, 0.5]),  # both neighbours have room
        ([0.9, 1.3, 1, 0.5], [1, 1, 1, 0.75]),  # the rest goes further
        ([0.5, 0.5, 0.5, -0.1], [0.5, 0.5, 0.5 - 0.2 / 3, 0]),
        ([0.5, 1.005, 0.5, -0.005], [0.5, 1.005, 0.5, -0.005]),  # within the slack
        ([1, 1.3, 1, 1], [1, 1.3, 1, 1]),  # no room anywhere: the total matters more
    ],
)
def test_what_is_beyond_a_bound_goes_to_the_nearest_cells_with_room(before, after):
    """Four cells in a row."""
    start = np.array([0, 1, 3, 5, 6])
    beside = np.array([1, 0, 2, 1, 3, 2])
    volume = np.array([1.0, 2.0, 3.0, 2.0])
    values = np.array(before, float)
    confine(start, beside, volume, values, (0.0, 1.0), 0.01)
    assert values == pytest.approx(after)
    assert values @ volume == pytest.approx(before @ volume)
