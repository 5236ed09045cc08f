"""Shared studies. All are built with real OpenFOAM, once for the whole run."""

import shutil

import numpy as np
import pytest
from hypothesis import settings
from support import COARSE, CONDITION, DUCT, PROBE, TINY, box, configure, train_briefly

from pydevprop import Study
from pydevprop.outputs.verdict import QUANTITIES
from pydevprop.report import page, pictures

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With several workers, the tests that share a costly fixture go to the same one.

    The second begins with the released study, which compiles while the first installs OpenFOAM.
    """
    items.sort(key=lambda item: "released" not in item.fixturenames)
    for item in items:
        for name in {"coarse", "released", "plain"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("coarse" if name == "coarse" else "other"))


@pytest.fixture
def no_report(monkeypatch):
    """For a test that reads a validation's numbers alone. Drawing them takes seconds."""
    monkeypatch.setattr(Study, "_report", lambda *_: None)


@pytest.fixture
def no_pictures(monkeypatch):
    """For a test that reads a report's words and numbers alone. Its pictures stay blank."""
    monkeypatch.setattr(page, "png", lambda figure: b"")
    monkeypatch.setattr(
        pictures.View, "paint", lambda view, panels: np.zeros((len(panels), 2, 2, 3), np.uint8)
    )


@pytest.fixture(scope="session")
def coarse(tmp_path_factory):
    """The cylinder at half the resolution. Its path has a space and an accent."""
    study = Study.init(tmp_path_factory.mktemp("coarse") / "mon étude", "cylinder", values=COARSE)
    study.build()
    return study


@pytest.fixture(scope="session")
def database(coarse):
    return coarse.database


@pytest.fixture(scope="session")
def with_inputs(coarse, tmp_path_factory):
    """The coarse cylinder with a reduced model.

    Its stream has a tiny pressure drop, which the model misses by up to 4 %, and says so.
    """
    made = Study(shutil.copytree(coarse.path, tmp_path_factory.mktemp("reduced") / "cyl"))
    configure(
        made,
        inputs={"speed": [0.88, 1.2], "spin": [-0.8, 0.8]},
        reduced=CONDITION,
        predict={"probes": [PROBE], "quantities": [q for q in QUANTITIES if q != "pressure_drop"]},
        validate={"points": 2, "steps": 40},
    )
    made.build()
    return made


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A cylinder too coarse for physics, with three segments, for tests of the machinery."""
    study = Study.init(tmp_path_factory.mktemp("tiny") / "study", "cylinder", values=TINY)
    study.build()
    return study


@pytest.fixture
def copy(tiny, tmp_path):
    """A built study that a test may change."""
    return Study(shutil.copytree(tiny.path, tmp_path / "study"))


@pytest.fixture(scope="session")
def duct(tmp_path_factory):
    """A steady channel of 72 cells without kernels, and with a briefly trained reduced model."""
    folder = tmp_path_factory.mktemp("duct")
    study = Study.init(folder / "study", case=box(folder / "case"), values=DUCT)
    with pytest.MonkeyPatch.context() as patch:
        train_briefly(patch, 3)
        study.build()
    return study


@pytest.fixture
def own(duct, tmp_path):
    """A duct that a test may change."""
    return Study(shutil.copytree(duct.path, tmp_path / "study"))


@pytest.fixture(scope="session", autouse=True)
def quick_pictures():
    """Starting PyVista takes seconds for each picture, so reports take the other renderer.

    Yields the function that does start it.
    """
    real = pictures._with_pyvista
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "_with_pyvista", lambda *_: None)
        yield real
