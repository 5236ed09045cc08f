"""What a guide opens with: its commands, and some of the lines that they print."""

import os
import re
import subprocess
import sys
from pathlib import Path

from support import ROOT

NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(e[-+]?\d+)?")


def block(guide, language):
    text = (ROOT / f"docs/{guide}.md").read_text()
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def output_of(guide, folder):
    """Of its first commands, as a shell in that folder runs them."""
    script = folder / f"{guide}.sh"
    script.write_text(block(guide, "sh"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout.replace(f"{folder}/", "")


def wording(text):
    """Its lines, with # for each number. A guide puts ... for the lines that it leaves out."""
    return {" ".join(NUMBER.sub("#", line).split()) for line in text.splitlines()} - {"...", ""}
