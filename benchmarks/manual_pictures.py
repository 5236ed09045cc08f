"""The manual's pictures, into docs/images: manual_pictures.py FOLDER [NAME]...

FOLDER holds the README's study cyl, and is where each guide's first commands have been run.
"""

import base64
import io
import re
import sys
from pathlib import Path

import numpy as np
from common import support
from PIL import Image

# isort: split
from browser import opened

from pydevprop import Study

IMAGES = support.ROOT / "docs/images"
WIDTH = 760  # pixels
FRAMES = 42
OCTREE = Image.Quantize.FASTOCTREE  # it keeps the colours of small things
FOLDER = Path(sys.argv[1]).absolute()


def small(picture: Image.Image, width: int = WIDTH) -> Image.Image:
    picture = picture.convert("RGB")
    picture.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    return picture


def flow_of(name: str) -> Image.Image:
    if not (path := FOLDER / name / "report/flow.png").exists():
        Study(FOLDER / name).report()
    return Image.open(path)


def from_report(description: str) -> Image.Image:
    page = (FOLDER / "cyl/report/index.html").read_text()
    found = re.search(rf'<img alt="{description}[^>]*base64,([^"]*)', page)
    return Image.open(io.BytesIO(base64.b64decode(found[1])))


def page_frames(count: int, selector: str) -> list[Image.Image]:
    """The page, while its second slider swings to and fro."""
    frames = []
    with opened(FOLDER / "cylinder.html", 1000, 700) as page:
        page.click("#skip")
        for phase in np.arange(count) / FRAMES:
            spin = str(round(-0.6 * np.sin(2 * np.pi * phase), 2))
            page.locator("input").nth(1).fill(spin)
            page.evaluate("advance(3), draw()")
            frames.append(Image.open(io.BytesIO(page.locator(selector).screenshot())))
    return frames


def film() -> None:
    frames = [small(each, 400) for each in page_frames(2 * FRAMES, ".frame")[FRAMES:]]
    palette = frames[0].quantize(40, OCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    first.save(IMAGES / "flow.gif", save_all=True, append_images=rest, duration=90, loop=0)


STILLS = {
    "own-case": lambda: flow_of("mine"),
    "turbulence": lambda: flow_of("rans"),
    "periodic": lambda: flow_of("pulse"),
    "large-meshes": lambda: flow_of("duct"),
    "reduced": lambda: Image.open(FOLDER / "cyl/results/sweep-spin/sweep.png"),
    "physics": lambda: Image.open(FOLDER / "tank/results/sweep-zones.rotor.omega/sweep.png"),
    "scalars": lambda: Image.open(FOLDER / "cyl/results/transport-base/scalars.png"),
    "control": lambda: from_report("Both runs start"),
    "export": lambda: page_frames(FRAMES // 4, "body")[-1],
}

for name in sys.argv[2:] or [*STILLS, "flow"]:
    if name == "flow":
        film()
    else:
        small(STILLS[name]()).quantize(128, OCTREE).save(IMAGES / f"{name}.png", optimize=True)
