"""Reference areas, and bodies of several patches, against OpenFOAM's `forces` and `forceCoeffs`."""

import itertools

import pytest
from support import box, foam_file, replace_text

from pydevprop import Study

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
