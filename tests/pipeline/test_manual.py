"""The guides' commands work, and print what the guides show."""

import re
import shutil

import pytest
from manual import block, output_of, wording
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *(ROOT / "docs").glob("*.md")]


@pytest.mark.parametrize(
    "guide",
    [
        "reduced",
        "export",
        *(pytest.param(g, marks=pytest.mark.long) for g in ("scalars", "control")),
    ],
)
def test_a_guide_on_the_cylinder(with_inputs, tmp_path, monkeypatch, guide):
    shutil.copytree(with_inputs.path, tmp_path / "cyl")
    assert wording(block(guide, "text")) <= wording(output_of(guide, tmp_path))
    if guide == "export":
        monkeypatch.chdir(tmp_path)
        names = {}
        exec(block(guide, "python"), names)
        assert names["result"]["trusted"][-1]


@pytest.mark.long
@pytest.mark.parametrize("guide", ["own-case", "physics", "periodic", "turbulence", "large-meshes"])
def test_a_guide_that_builds_its_own_study(tmp_path, guide):
    assert wording(block(guide, "text")) <= wording(output_of(guide, tmp_path))


def anchors(page):
    text = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
    titles = re.findall(r"(?m)^#+ (.*)", text)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
