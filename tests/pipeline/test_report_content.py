"""What the report and a sweep's picture show."""

import re
from html import unescape

import numpy as np
import pytest
from support import NO_KERNELS, ROOT, box, bring, configure, extruded_cylinder, replace_text

from pydevprop import Study
from pydevprop.openfoam.output import read_wall_polygons
from pydevprop.report import page, pictures, summary_page, units
from pydevprop.report.scene import Scene
from pydevprop.report.sweeps import Subject, sweep_figure

FLOWS = ROOT / "tests/flows"
GREY = 216  # of what is no fluid


def report_of(study):
    """The page without its pictures, and the figures by their captions."""
    figures = {}
    real = page.Page.image

    def keep(self, content, caption):
        figures[caption] = content
        real(self, content, caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page.Page, "image", keep)
        html = study.report().read_text()
    return re.sub('src="[^"]*"', "", html), figures


def captioned(figures, words):
    [figure] = [figure for caption, figure in figures.items() if words in caption]
    return figure


def unlabelled(figure):
    """The labels that lack a unit. A colour bar has its own in the title of its picture."""
    plots = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    labels = [label for axes in plots for label in (axes.get_xlabel(), axes.get_ylabel())]
    labels += [axes.get_title() for axes in plots if axes.images]
    return [label for label in labels if not re.search(r"\[.+\]", label)]


@pytest.fixture(scope="module")
def mixer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixer") / "study"
    study = Study.init(folder, case=FLOWS / "mixer", values=NO_KERNELS)
    configure(study, predict={"duration": 0.15})
    study.build()
    return study


@pytest.fixture(scope="module")
def mixer_report(mixer):
    return report_of(mixer)


@pytest.fixture(scope="module")
def mixer_case(tmp_path_factory):
    return bring(FLOWS / "mixer", tmp_path_factory.mktemp("mixer")).case


@pytest.fixture(scope="module")
def tandem(tmp_path_factory):
    return bring(FLOWS / "tandem", tmp_path_factory.mktemp("tandem")).case


def test_a_junction_is_cut_through_its_inlets_and_its_outlet(mixer_report):
    _, figures = mixer_report
    figure = captioned(figures, "the plane z = 0.0005 m, through inletA, inletB and outlet")
    [image] = figure.axes[0].images
    assert image.get_extent() == pytest.approx([-0.004, 0.004, 0, 0.01], abs=1e-9)
    fluid = (image.get_array() != GREY).any(axis=2)
    assert fluid.mean() == pytest.approx((8 * 1 + 2 * 9) / (8 * 10), abs=0.01)


def test_an_internal_flow_leads_with_its_pressure_drop(mixer_report):
    html, figures = mixer_report
    assert html.index("pressure drop") < html.index("mean force y")
    assert "mean Cd" not in html
    first = captioned(figures, "step by step").axes[0]
    assert first.get_title() == "Pressure drop"
    assert first.lines[0].get_ydata() == pytest.approx(0.02341, rel=1e-3)
    assert np.ptp(first.get_ylim()) > 0.009 * 0.02341, "the axis magnifies rounding"
    assert not any(isinstance(each, bytes) for each in figures.values()), "nothing moves"


def test_every_axis_of_a_report_has_a_unit(mixer_report):
    _, figures = mixer_report
    assert len(figures) >= 6
    assert not [label for figure in figures.values() for label in unlabelled(figure)]


def test_the_walls_of_a_3d_flow_are_drawn_where_they_are(mixer_report, mixer_case):
    axes = captioned(mixer_report[1], "on the walls").axes[0]
    limits = [*axes.get_xlim(), *axes.get_ylim(), *axes.get_zlim()]
    assert limits == pytest.approx([-0.004, 0.004, 0, 0.01, 0, 0.001], abs=1e-8)
    centres = [polygon.mean(axis=0) for polygon in read_wall_polygons(mixer_case)]
    mesh = mixer_case.mesh
    assert centres == pytest.approx(mesh.position[mesh.wall_nodes], abs=1e-8)


def test_a_body_is_cut_wherever_it_is_in_its_box(tmp_path):
    folder = extruded_cylinder(tmp_path / "case", 0.2, 3, 3.0)
    replace_text(folder / "system/blockMeshDict", "y1 $half_width;", "y1 30;")
    case = bring(folder, tmp_path).case
    assert case.mesh.position[:, 1].max() == pytest.approx(30)
    scene = Scene(case)
    assert not scene.internal
    assert [plane.axes for plane in scene.planes] == [(0, 1), (0, 2), (1, 2)]
    side, along_span, behind = scene.planes
    assert side.where == "the plane z = 1.5 m, through cylinder"
    assert abs(along_span.depth) < 0.5
    assert behind.depth == pytest.approx(3, abs=0.7)
    blank = pictures.Panel("", np.zeros(case.mesh.cells), pictures.colours("viridis", 0, 1))
    for plane in (side, along_span):
        assert (pictures.View(case, plane).paint([blank]) == GREY).all(axis=3).mean() > 0.005


def test_a_cavity_is_cut_across_its_lid(tmp_path):
    walls = dict.fromkeys(("left", "right", "back"), "wall")
    folder = box(tmp_path / "case", (4, 4, 4), (1, 1, 1), start="(0 0 0)", front="lid", **walls)
    scene = Scene(bring(folder, tmp_path).case)
    assert not scene.internal
    assert scene.planes[0].axes == (0, 2)


def test_the_body_with_the_larger_force_is_shown_whatever_its_coefficient(tandem):
    def wall(force, area):
        return {"mean_force": [force, 0, 0], "reference_area": area, "rms_cd": 0, "rms_cl": 0}

    walls = {"duct": wall(2e-6, 4e-4), "front": wall(6e-7, 5e-6), "rear": wall(9e-7, 1e-5)}
    scene = Scene(tandem)
    assert scene.internal
    assert scene.most_loaded_wall({"walls": walls, "reference_speed": 0.2}) == "rear"


@pytest.mark.parametrize(
    ("key", "unit"),
    [
        ("speed", "m/s"),
        ("rate", "m³/s"),
        ("gain", None),
        ("nu", "m²/s"),
        ("boundary.in.1.velocity.x", "m/s"),
        ("boundary.outlet.pressure", "m²/s²"),
    ],
)
def test_an_input_has_the_unit_of_the_value_that_it_stands_for(key, unit):
    inlet = {"velocity": ["speed", "0.1*gain", 0]}
    assert units.key_unit(key, {"boundary": {"a": inlet, "b": {"flow_rate": "-rate"}}}) == unit


def test_a_scalar_has_the_unit_of_its_dimensions():
    tables = {"T": {"dimensions": [0, 0, 0, 1, 0, 0, 0]}, "C": {}}
    assert [units.scalar_unit(name, tables) for name in tables] == ["K", "-"]
    assert [units.scalar_unit(name, tables, "m/s") for name in tables] == ["K · m/s", "m/s"]


def marked(axes, label):
    return [
        xy for line in axes.lines if line.get_label() == label for xy in line.get_xydata().tolist()
    ]


def test_a_map_has_units_and_marks_each_quantity_by_its_own_verdict(tandem):
    table = {
        "speed": np.array([0.18, 0.18, 0.23, 0.23]),
        "bleed": np.array([0, 0.01, 0, 0.01]),
        "trusted": np.array([True, False, True, True]),
        "amplitude.trusted": np.array([True, False, True, True]),
        "pressure_drop.trusted": np.ones(4, bool),
        "rear.rms_cl": np.arange(1.0, 5),
        "pressure_drop": np.arange(1.0, 5),
    }
    boundary = {"inlet": {"velocity": ["speed", 0, 0]}, "bleed": {"velocity": ["bleed", 0, 0]}}
    swept = {"speed": [0.18, 0.23], "bleed": [0, 0.01]}
    drop, lift, *bars = sweep_figure(table, swept, Subject.of(tandem), {"boundary": boundary}).axes
    assert (drop.get_xlabel(), drop.get_ylabel()) == ("speed [m/s]", "bleed [m/s]")
    assert [bar.get_ylabel() for bar in bars] == ["pressure drop [m²/s²]", "rear\nrms Cl [-]"]
    assert marked(drop, "not trusted") == []
    assert marked(lift, "not trusted") == [[0.18, 0.01]]


def test_a_sweep_up_and_down_has_two_curves(tandem):
    table = {
        "nu": np.array([1.0, 2, 2, 1]),
        "direction": np.array([1, 1, -1, -1]),
        "trusted": np.ones(4, bool),
        "pressure_drop": np.array([5.0, 6, 7, 8]),
    }
    [axes] = sweep_figure(table, {"nu": [1, 2]}, Subject.of(tandem), {}).axes
    assert marked(axes, "going up") == [[1, 5], [2, 6]]
    assert marked(axes, "going down") == [[2, 7], [1, 8]]


def rows_of(html):
    rows = re.findall("<tr>(.*?)</tr>", html)
    return [cells for row in rows if (cells := re.findall("<td[^>]*>(.*?)</td>", row))]


def test_the_report_opens_with_the_verdict_of_predict(mixer, mixer_report):
    verdict = mixer.predict()["verdict"]
    expected = {
        name.replace("_", " "): [found["trusted"], found["where"] or "-"]
        for name, found in verdict.items()
        if found["error"] is not None or not found["trusted"]
    }
    rows = rows_of(mixer_report[0].split("</table>")[0])
    assert {name: [word == "trusted", unescape(where)] for name, word, _, where in rows} == expected
    assert rows[0][:3] == ["pressure drop", "trusted", "0.0 %"]
    assert "frequency" not in expected


def test_a_second_state_is_shown_with_its_own_numbers(mixer, mixer_case):
    summary = mixer.predict()
    summary["other_state"] = summary | {"pressure_drop": 0.04321}
    shown = page.Page("")
    summary_page.add(shown, Scene(mixer_case), summary, None)
    first, second = shown.html().split("A second state")
    assert ["pressure drop", "0.02341", ""] in rows_of(first)
    assert ["pressure drop", "0.04321", ""] in rows_of(second)
