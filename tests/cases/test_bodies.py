"""Reference areas, and bodies of several patches, against OpenFOAM's `forces` and `forceCoeffs`."""

import itertools
import shutil

import numpy as np
import pytest
from support import append_text, box, configure, foam_file, replace_text

from pydevprop import Database, InputError, Reduced, Study, TrustWarning
from pydevprop.gym import FlowEnv
from pydevprop.openfoam import fields, programs

X = (-2, -0.25, 0.25, 4)
Y = (-1, -0.25, 0.25, 1.5)
DEPTH = 0.1
BRIEF = {"reference.spin_up": 2, "reference.duration": 0.5, "propagator.kernel": "none"}
BRIEF |= {"propagator.step": 0.25, "validate.steps": 10}


def bar_in_a_duct(folder, functions="", nu=0.05):
    """A square bar of 0.5 m, the wall `bar`, whose rear face is the inlet `bleed`. 192 cells."""
    box(folder, nu=nu, time_step=0.025)

    def corner(i, j, k=0):
        return i + 4 * j + 16 * k

    def faces(*edges):
        quads = [(corner(*a), corner(*b), corner(*b, 1), corner(*a, 1)) for a, b in edges]
        return " ".join("({} {} {} {})".format(*quad) for quad in quads)

    blocks = ""
    for i, j in itertools.product(range(3), repeat=2):
        if (i, j) != (1, 1):
            around = ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))
            corners = " ".join(str(corner(*at, k)) for k in (0, 1) for at in around)
            blocks += f"hex ({corners}) ({(5, 3, 10)[i]} {(4, 3, 5)[j]} 1) simpleGrading (1 1 1)\n"
    patches = {
        "left": ("patch", faces(*(((0, j), (0, j + 1)) for j in range(3)))),
        "right": ("patch", faces(*(((3, j), (3, j + 1)) for j in range(3)))),
        "bottom": ("wall", faces(*(((i, 0), (i + 1, 0)) for i in range(3)))),
        "top": ("wall", faces(*(((i, 3), (i + 1, 3)) for i in range(3)))),
        "bar": ("wall", faces(((1, 1), (1, 2)), ((1, 1), (2, 1)), ((1, 2), (2, 2)))),
        "bleed": ("patch", faces(((2, 1), (2, 2)))),
    }
    points = " ".join(f"({x} {y} {z})" for z in (0, DEPTH) for y in Y for x in X)
    boundary = " ".join(f"{n} {{ type {t}; faces ({f}); }}" for n, (t, f) in patches.items())
    foam_file(
        folder / "system/blockMeshDict",
        f"vertices ({points}); blocks ({blocks}); boundary ({boundary});"
        "defaultPatch { name front; type empty; }",
    )
    blowing = "bar { type noSlip; } bleed { type fixedValue; value uniform (0.2 0 0); }"
    replace_text(folder / "0/U", "back { type empty; }", blowing)
    replace_text(folder / "0/p", "back { type empty; }", '"(bar|bleed)" { type zeroGradient; }')
    path = folder / "system/controlDict"
    path.write_text(f"{path.read_text()}\nfunctions\n{{\n{functions}\n}}\n")
    return folder


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bar")
    study = Study.init(folder / "study", case=bar_in_a_duct(folder / "case"), values=BRIEF)
    study.build()
    return study


def test_a_wall_whose_rear_face_is_another_patch_has_its_whole_area_and_width(plain):
    summary = plain.build().predict(1.0).summary
    bar = summary["walls"]["bar"]
    assert bar["reference_area"] == pytest.approx(0.5 * DEPTH)
    unit = summary["reference_speed"] ** 2 * 0.5 * DEPTH / 2
    assert bar["mean_cd"] == pytest.approx(bar["mean_force"][0] / unit, rel=0.01)
    assert summary["reference_length"] == pytest.approx(0.5, rel=0.01)
    assert summary["walls"]["top"]["reference_area"] == pytest.approx(6 * DEPTH)


BODIES = {
    "bar": {"patches": ["bar", "bleed"]},
    "ends": {"patches": ["left", "right"], "centre": [1, 2, 0]},
    "tilted": {
        "patches": ["top", "bleed", "bar"],
        "area": 0.3,
        "length": 0.7,
        "speed": 1.5,
        "centre": [0.5, -0.25, 0.05],
        "drag_direction": [4, 3, 0],
    },
}
OBJECTS = """
bar { type forces; libs (forces); patches (bar bleed); rho rhoInf; rhoInf 1; CofR (0 0 0.05); }
ends { $bar; patches (left right); CofR (1 2 0); }
tilted
{
    $bar; type forceCoeffs; patches (top bleed bar); CofR (0.5 -0.25 0.05);
    Aref 0.3; lRef 0.7; magUInf 1.5; dragDir (0.8 0.6 0); liftDir (-0.6 0.8 0);
}
"""


def copy_of(study, folder, **sections):
    copy = Study(shutil.copytree(study.path, folder / "study"))
    configure(copy, **sections)
    return Study(copy.path)


@pytest.fixture(scope="module")
def by_openfoam(tmp_path_factory):
    """Once the flow is steady: its time folder, and the last row of each function object."""
    case = bar_in_a_duct(tmp_path_factory.mktemp("bar") / "case", OBJECTS)
    append_text(case / "system/controlDict", "endTime 12; writeInterval 480;")
    programs.run(case, "blockMesh")
    programs.run(case, "pisoFoam")

    def last(name, file):
        path = case / f"postProcessing/{name}/0/{file}.dat"
        heading = [line for line in path.read_text().splitlines() if line.startswith("#")][-1]
        return dict(zip(heading.split()[1:], np.loadtxt(path)[-1], strict=True))

    return case / "12", last


def test_a_body_has_openfoams_forces_torques_and_coefficients(plain, by_openfoam, tmp_path):
    study = copy_of(plain, tmp_path, bodies=BODIES)
    database = Database.open(study.path / "database")
    result = database.predict(10.0)
    assert list(result.forces) == ["bottom", "top", "bar", "ends", "tilted"]
    folder, last = by_openfoam
    monitors = database._contents.predictor.monitors
    mesh = monitors.mesh
    controls = database._contents.case.controls
    velocity = mesh.with_boundary(fields.read_cells(folder / "U", (mesh.cells, 3))[:, :2], controls)
    readings = monitors.readout(velocity, fields.read_cells(folder / "p", (mesh.cells,)), controls)
    of_its_fields = monitors.legend.loads(readings)
    for name in ("bar", "ends"):
        for (file, load), part in itertools.product(
            (("force", "force"), ("moment", "torque")), ("pressure", "viscous")
        ):
            exact = [last(name, file)[f"{part}_{axis}"] for axis in "xyz"]
            error = np.linalg.norm(of_its_fields[name][f"{part}_{load}"] - exact)
            assert error < 1e-4 * np.linalg.norm(exact), (name, part, load)
        assert result.forces[name][-1, 0] == pytest.approx(
            last(name, "force")["total_x"], rel=0.005
        )
    theirs = last("tilted", "coefficient")
    ours = [result.loads["tilted"][key][-1] for key in ("cd", "cl", "cm")]
    assert ours == pytest.approx([theirs["Cd"], theirs["Cl"], -theirs["CmPitch"]], rel=0.005)

    alone = plain.build().predict(10.0).summary
    walls = result.summary["walls"]
    assert result.summary["pressure_drop"] == pytest.approx(alone["pressure_drop"], rel=1e-5)
    assert walls["bar"]["tawss"] == pytest.approx(alone["walls"]["bar"]["tawss"], rel=1e-5)
    assert walls["tilted"]["peak_shear"] == max(walls[n]["peak_shear"] for n in ("top", "bar"))
    assert walls["ends"]["peak_shear"] == walls["ends"]["tawss"] == 0


def test_a_new_body_is_in_every_output_and_needs_no_new_run(plain, tmp_path):
    plain.validate(baselines=False, jobs=1)
    bodies = {"whole": {"patches": ["bar", "bleed"]}, "base": {"patches": ["bleed"]}}
    study = copy_of(plain, tmp_path, bodies=bodies)
    runs = sorted((study.path / "work/runs").iterdir())
    summary = study.predict(duration=1.0)
    assert summary["leading_wall"] == "whole"
    [history] = study.path.rglob("history.csv")
    columns = history.read_text().splitlines()[0].split(",")
    assert {"whole.cd", "whole.torque_z", "whole.peak_shear", "bar.cd"} <= set(columns)

    table = study.sweep("nu", [0.04, 0.05], duration=1.0, jobs=1)
    assert table["whole.mean_cd"] == pytest.approx(table["bar.mean_cd"] + table["base.mean_cd"])

    found = study.validate(baselines=False, jobs=1)["conditions"]["base"]
    assert found["wall"] == "whole"
    assert found["errors"]["mean_drag"] < 0.01
    assert sorted((study.path / "work/runs").iterdir()) == runs

    study.build()
    moved = shutil.copytree(study.path / "database", tmp_path / "elsewhere/database")
    assert "whole" in Database.open(moved).predict(0.5).forces


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("a", {"patches": ["bleeed"]}, "Did you mean 'bleed'"),
        ("a", {"area": 1}, r"\[bodies.a\] has no patches"),
        ("a", {"patches": "bar"}, "bodies.a.patches cannot be 'bar'"),
        ("a", {"patches": ["bar"], "area": 0}, "positive number of m2"),
        ("a", {"patches": ["bar"], "drag_direction": [0, 0, 0]}, "not all zero"),
        ("a", {"patches": ["bar"], "lift_direction": [2, 0, 0]}, "along the drag"),
        ("top", {"patches": ["bar"]}, "Rename the body"),
    ],
)
def test_a_faulty_body_is_refused_by_name(plain, tmp_path, name, table, message):
    with pytest.raises(InputError, match=message):
        copy_of(plain, tmp_path, bodies={name: table}).predict(duration=0.5)


@pytest.mark.long
def test_the_reduced_model_and_a_controller_have_the_bodies(plain, tmp_path):
    study = copy_of(
        plain,
        tmp_path,
        bodies={"whole": {"patches": ["bar", "bleed"]}},
        inputs={"jet": [0.1, 0.3]},
        reduced={"boundary": {"bleed": {"velocity": ["jet", 0, 0]}}},
        control={"observe": ["whole.cd"], "reward": "-whole_cd"},
    )
    database = study.build()
    database.reduced.save(tmp_path / "model.npz")
    run = Reduced.load(tmp_path / "model.npz").predict(10.0, {"jet": 0.28})
    exact = database.predict(10.0, {"bleed": {"velocity": (0.28, 0, 0)}}).loads["whole"]["cd"][-1]
    assert run.loads["whole"]["cd"][-1] == pytest.approx(exact, rel=0.01)

    for method in ("reduced", "direct"):
        env = FlowEnv(study.path, method=method)
        env.reset(seed=0)
        rewards = [env.step([0.8])[1] for _ in range(12)]
        assert rewards[-1] == pytest.approx(-exact, rel=0.02)

    configure(study, bodies={"whole": {"patches": ["bar", "bleed"], "area": 1.0}})
    rescaled = Database.open(study.path / "database").reduced.predict(10.0, {"jet": 0.28})
    assert rescaled.loads["whole"]["cd"] == pytest.approx(0.5 * DEPTH * run.loads["whole"]["cd"])

    configure(study, bodies={"whole": {"patches": ["bar", "top"]}})
    with pytest.warns(TrustWarning, match=r"\[bodies\]"):
        Database.open(study.path / "database")
