import pytest
from support import box

from pydevprop.openfoam import templates


@pytest.fixture
def cylinder(tmp_path):
    """The template's case at a quarter of the resolution: Re 198, 621 cells."""
    templates.find("cylinder").write_case(tmp_path / "case", {"resolution": 0.25})
    return tmp_path / "case"


@pytest.fixture
def channel(tmp_path):
    return box(tmp_path / "case")
