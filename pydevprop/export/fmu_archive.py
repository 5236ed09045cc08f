"""Writes a reduced model as an FMU: C source, a binary for this machine, and their description."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
import uuid
import zipfile
from pathlib import Path

import numpy as np

from ..base.errors import Error
from ..base.files import checksums, digest
from ..rom.model import ReducedModel
from .fmu_description import TOOL, description
from .tables import Tables, tables_of

SOURCES = Path(__file__).parent / "fmu"
DESCRIPTION = "modelDescription.xml"
FLAGS = ("-x", "c", "-std=c99", "-O3", "-ffp-contract=fast", "-Wall", "-Wextra", "-shared", "-fPIC")
_C_TYPES = {"int32": "int", "float32": "float", "float64": "double"}


def _array(name: str, values: np.ndarray) -> str:
    """NumPy prints the fewest digits that give each value back."""
    suffix = "f" if values.dtype == np.float32 else ""
    listed = textwrap.fill(" ".join(f"{value!s}{suffix}," for value in values), 120)
    return f"static const {_C_TYPES[values.dtype.name]} {name}[] = {{\n{listed}\n}};"


def header(tables: Tables, guid: str) -> str:
    """tables.h, which holds numbers alone."""
    lines = ["/* The numbers of one reduced model. pydevprop's export/tables.py explains them. */"]
    lines.append(f'#define GUID "{guid}"')
    lines += [f"#define {name} ({value!r})" for name, value in tables.numbers.items()]
    lines += [_array(name, values) for name, values in tables.arrays.items()]
    return "\n".join([*lines, ""])


def _compiler() -> tuple[str, dict[str, str]]:
    """With its environment. Our own OpenFOAM brings one, for a machine that has none."""
    if own := shutil.which("cc"):
        return own, dict(os.environ)
    from ..openfoam.installation import managed

    if foam := managed():
        return foam.compiler, foam.environment
    raise Error("An FMU needs a C compiler. Install cc, or run 'pydevprop doctor --install'.")


def compile_binary(source: Path, binary: Path) -> str:
    """Returns the compiler's warnings."""
    compiler, environment = _compiler()
    binary.parent.mkdir(parents=True, exist_ok=True)
    words = [compiler, *FLAGS, "-Wl,--as-needed" * (sys.platform == "linux"), str(source), "-lm"]
    done = subprocess.run(
        [*filter(None, words), "-o", str(binary)], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise Error(f"The FMU could not be compiled. Check {compiler}:\n{done.stderr[-2000:]}")
    return done.stderr


def is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f'generationTool="{TOOL} '.encode() in archive.read(DESCRIPTION)
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def write(model: ReducedModel, path: Path) -> None:
    """`path` is in an empty folder, which serves as work space. Its stem names the model."""
    tables = tables_of(model)
    identifier = re.sub(r"\W|^(?=\d)", "_", path.stem, flags=re.ASCII)
    content = digest(tables.numbers, tables.outputs, checksums(SOURCES), *tables.arrays.values())
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, content)}}}"
    folder = path.parent / "content"
    shutil.copytree(SOURCES, folder / "sources", copy_function=shutil.copyfile)
    (folder / "sources").chmod(0o755)
    (folder / DESCRIPTION).write_bytes(description(model, tables, path.stem, identifier, guid))
    (folder / "sources/tables.h").write_text(header(tables, guid))
    binary = "darwin64/{}.dylib" if sys.platform == "darwin" else "linux64/{}.so"
    compile_binary(folder / "sources/fmu.c", folder / "binaries" / binary.format(identifier))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(each for each in folder.rglob("*") if each.is_file()):
            archive.write(file, file.relative_to(folder))
