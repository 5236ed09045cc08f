"""Further physics as users meet it: spellings, refusals, tutorials, sweeps and reduced models."""

import numpy as np
import pytest
from physics_cases import CASES, ZONE, axes, channel, darcy, heated_box, pipe, with_law, with_zone
from support import (
    NO_KERNELS,
    append_text,
    bring,
    flow,
    foam_file,
    refusal,
    replace_text,
    scalar_field,
    train_briefly,
    tutorial,
    with_k_epsilon,
)

from pydevprop import InputError, Study, TrustWarning
from pydevprop.openfoam import fields, programs, times
from pydevprop.openfoam.case_description import describe
from pydevprop.report.scene import Scene

SMALL = {"cells": (12, 6, 1), "time_step": 0.05}
RESISTANCE = f"d (100 100 100); f (5 5 5); {axes()}"
FRAME = "origin (1 0.5 0); axis (0 0 1); nonRotatingPatches (bottom);"
CARREAU = "nuInf 0.01; k 1; n 0.4;"
# The file and entries of v2412, and then those of the Foundation.
SPELLINGS = {
    "porous": (
        ("constant/fvOptions", f"own {{ {darcy('(100 100 100)', '(5 5 5)')} }}"),
        (
            "constant/fvModels",
            "own { type porosityForce; porosityForceCoeffs { cellZone block; "
            f"type DarcyForchheimer; {RESISTANCE} }} }}",
        ),
    ),
    "limit": (
        ("system/fvOptions", f"own {{ type limitVelocity; {ZONE} max 0.5; }}"),
        (
            "system/fvConstraints",
            "own { type limitMag; select cellZone; cellZone block; field U; max 0.5; }",
        ),
    ),
    "zone": (
        ("constant/MRFProperties", f"own {{ cellZone block; {FRAME} omega {np.pi}; }}"),
        ("constant/MRFProperties", f"own {{ select cellZone; cellZone block; {FRAME} rpm 30; }}"),
    ),
    "law": (
        (
            "constant/transportProperties",
            f"transportModel BirdCarreau; BirdCarreauCoeffs {{ nu0 0.05; {CARREAU} }}",
        ),
        (
            "constant/turbulenceProperties",
            "simulationType laminar; laminar { model generalisedNewtonian; "
            f"viscosityModel BirdCarreau; {CARREAU} }}",
        ),
    ),
}


def screened(folder):
    case = with_zone(channel(folder, **SMALL))
    foam_file(case / "constant/fvOptions", f"screen {{ {darcy('(100 100 100)')} }}")
    return case


@pytest.mark.parametrize("name", SPELLINGS)
def test_both_spellings_give_one_flow(tmp_path, name):
    flows = []
    for index, files in enumerate([*([each] for each in SPELLINGS[name]), []]):
        case = with_zone(channel(tmp_path / f"{index}/case", **SMALL))
        for file, text in files:
            foam_file(case / file, text)
        flows.append(flow(bring(case, tmp_path / str(index)), 10))
    first, second, plain = flows
    assert second == pytest.approx(first, abs=1e-6)
    assert np.abs(first - plain).max() > 0.01


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("incompressible/pisoFoam/laminar/porousBlockage", "porous zones"),
        ("incompressible/pimpleFoam/RAS/TJunction", None),
        ("incompressible/pimpleFoam/RAS/TJunctionFan", "fans and baffles"),
        ("heatTransfer/buoyantBoussinesqPimpleFoam/hotRoom", "buoyancy"),
        ("heatTransfer/buoyantBoussinesqSimpleFoam/hotRoom", "buoyancy"),
    ],
)
def test_tutorials_are_accepted(tmp_path, name, term):
    piso = bring(tutorial(name), tmp_path)
    assert {each.kind for each in piso.case.problem.terms if each.kind} == {term} - {None}
    assert np.abs(flow(piso, 5, piso.case.time_step)).max() > 0


def test_a_cloud_is_left_out_only_if_it_is_passive(tmp_path, caplog):
    case = channel(tmp_path / "case", **SMALL)
    cloud = case / "constant/kinematicCloudProperties"
    foam_file(cloud, "solution { active true; coupled true; }")
    refusal(case, tmp_path, "kinematicCloudProperties")
    replace_text(cloud, "coupled true", "coupled false")
    with caplog.at_level("INFO", "pydevprop"):
        bring(case, tmp_path)
    assert "kinematicCloudProperties" in caplog.text


def test_what_stays_refused(tmp_path):
    case = with_law(
        with_k_epsilon(channel(tmp_path / "a")), "Casson", "m 1; tau0 1; nuMin 1; nuMax 2;"
    )
    refusal(case, tmp_path, "Casson")
    case = channel(tmp_path / "b")
    elastic = "simulationType laminar; laminar { model Maxwell; nuM 0.1; lambda 1; }"
    foam_file(case / "constant/turbulenceProperties", elastic)
    refusal(case, tmp_path, "Maxwell")
    case = channel(tmp_path / "c", left="cyclic", right="cyclic")
    for name in ("system/blockMeshDict", "0/U", "0/p"):
        replace_text(case / name, "type cyclic;", "type cyclicAMI;")
    refusal(case, tmp_path, "cyclicAMI")


def test_a_body_has_the_porous_force_where_openfoams_has(tmp_path):
    case = screened(tmp_path / "case")
    own = "type forces; libs (forces); patches (bottom); rho rhoInf; rhoInf 1; CofR (0 0 0);"
    # OpenFOAM's function object sums over the porous models that the solver has made.
    append_text(case / "system/controlDict", f"functions {{ all {{ {own} porosity true; }} }}")
    summary = Study.init(tmp_path / "study", case=case).build().predict(20.0).summary

    append_text(case / "system/controlDict", "endTime 20; writeInterval 400;")
    programs.run(case, "pisoFoam")
    force, moment = (
        np.loadtxt(case / f"postProcessing/all/0/{n}.dat")[-1] for n in ("force", "moment")
    )
    body = summary["walls"]["all"]
    assert body["mean_force"][:2] == pytest.approx(force[1:3], rel=0.003)
    assert body["mean_torque"][2] == pytest.approx(moment[3], rel=0.003)
    assert body["mean_force"][0] > 2 * summary["walls"]["bottom"]["mean_force"][0]


def test_a_fans_recorded_flow_rate_is_openfoams(tmp_path):
    """At a steep jump, the velocity in the cells has another."""
    case, _ = CASES["fan"](tmp_path / "case")
    piso = bring(case, tmp_path)
    flow(piso, 20, 0.02)
    append_text(case / "system/controlDict", "endTime 0.4; writeInterval 20;")
    programs.run(case, "pisoFoam")
    exact = fields.read_patches(times.time_folders(case)[-1] / "phi")["left"].sum()
    [stored] = piso.cache.glob("run-*/state.sources.left.flow_rate.npy")
    assert np.load(stored)[-1, 0] == pytest.approx(exact, rel=1e-3)


def test_a_stratified_fluid_stays_at_rest(tmp_path):
    case = heated_box(tmp_path / "case", 1e4, cells=(8, 8, 1), size=(1, 1, 1))
    walls = "wall { type zeroGradient; } top { type fixedValue; value uniform 301; } "
    scalar_field(
        case, "T", "0 0 0 1 0", 300, walls + "bottom { type fixedValue; value uniform 300; }"
    )
    append_text(case / "system/controlDict", "deltaT 0.2;")
    result = Study.init(tmp_path / "study", case=case).build().predict(200.0)
    assert np.abs(result.velocity[-1]).max() < 1e-4
    assert result.summary["scalars"]["T"]["walls"]["top"]["nusselt"] == pytest.approx(1, rel=0.002)


def test_backflow_that_flickers_is_not_trusted(tmp_path):
    case, _ = CASES["ventilated"](tmp_path / "case")
    database = Study.init(tmp_path / "study", case=case).build()
    assert database.predict(20.0).trusted.all()
    hot = {"scalars": {"T": {"boundary": {"top": {"value": 301}}}}}
    with pytest.warns(TrustWarning, match="backflow comes and goes"):
        database.predict(40.0, condition=hot)


def test_a_wedge_is_shown_through_its_axis(tmp_path):
    case = bring(pipe(tmp_path / "case"), tmp_path).case
    assert "axisymmetric" in describe(case)
    assert [plane.axes for plane in Scene(case).planes] == [(0, 1)]


def test_a_buoyant_flow_has_a_reduced_model(tmp_path, monkeypatch, no_report):
    case = heated_box(tmp_path / "case", 5e3, cells=(8, 8, 1), size=(1, 1, 1))
    append_text(case / "system/controlDict", "deltaT 0.1;")
    values = {"inputs": {"hot": [300.4, 300.8]}, "reduced.scalars.T.boundary.left.value": "hot"}
    values |= {"validate.points": 1, "validate.steps": 20}
    study = Study.init(tmp_path / "study", case=case, values=values)
    train_briefly(monkeypatch, 6)
    [found] = study.validate(method="reduced")["points"].values()
    assert found["errors"]["scalar_flux"] < 0.02
    study.predict(duration=2, inputs={"hot": 300.7}, out=tmp_path / "out")
    written = {path.name for path in times.time_folders(tmp_path / "out")[-1].iterdir()}
    assert "U" in written and "T" not in written


def test_sweeps_scalars_and_a_reduced_model_follow_a_source(tmp_path, monkeypatch):
    values = NO_KERNELS | {
        "inputs": {"clogging": [0.5, 2]},
        "reduced.sources.screen.scale": "clogging",
        "scalars.dye": {"diffusivity": 0.01, "boundary": {"left": {"value": "y"}}},
        "conditions.clogged.sources.block.scale": 1.7,
    }
    study = Study.init(tmp_path / "study", case=screened(tmp_path / "case"), values=values)
    train_briefly(monkeypatch, 4)
    database = study.build()
    key = "sources.screen.force_x"
    direct = study.sweep("sources.screen.scale", [1, 1.7])
    assert direct[key][1] > 1.2 * direct[key][0]
    assert study.sweep("clogging", [1, 1.7], method="reduced")[key] == pytest.approx(
        direct[key], rel=0.01
    )

    result = database.predict(20.0, condition={"sources": {"screen": {"scale": 1.7}}})
    assert result.terms[key][-1] == pytest.approx(direct[key][1], rel=1e-3)
    carried = study.transport("clogged", 20.0)["scalars"]["dye"]["average"]
    assert carried == pytest.approx(result.summary["scalars"]["dye"]["average"], rel=0.005)

    with pytest.raises(InputError, match="negative"):
        database.predict(1.0, condition={"sources": {"screen": {"scale": -1}}})
    with pytest.raises(InputError, match="screen"):
        database.predict(1.0, condition={"sources": {"scren": {"scale": 2}}})
    with pytest.raises(InputError, match="no zones"):
        database.predict(1.0, condition={"zones": {"rotor": {"omega": 2}}})


@pytest.mark.parametrize("law", ["BirdCarreau", "Casson"])
def test_the_stenosis_has_bloods_viscosity(tmp_path, caplog, law):
    with caplog.at_level("INFO", "pydevprop"):
        Study.init(tmp_path / "study", "stenosis", values={"viscosity": law, "resolution": 0.3})
    assert f"Viscosity: {law}" in caplog.text
    with pytest.raises(InputError, match="Newtonian"):
        Study.init(tmp_path / "other", "stenosis", values={"viscosity": "honey;"})
