"""Templates: a case, its parameters, and the settings that go with it."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base.errors import InputError, require_known
from ..base.files import read_toml

_PACKAGE = Path(__file__).parent.parent
# A wheel holds the templates inside the package; a checkout, beside it.
FOLDER = next(
    p for p in (_PACKAGE / "openfoam_cases", _PACKAGE.parent / "openfoam_cases") if p.is_dir()
)


@dataclass(frozen=True)
class Template:
    folder: Path
    description: str
    parameters: dict[str, dict[str, Any]]
    case: Path

    def write_case(self, target: Path, values: Mapping[str, Any]) -> None:
        """Copy the case. Its files include system/parameters, which holds the values."""
        shutil.copytree(self.case, target, copy_function=shutil.copyfile)
        for folder in (target, *(path for path in target.rglob("*") if path.is_dir())):
            folder.chmod(0o755)
        lines = []
        for name, declared in self.parameters.items():
            value = values.get(name, declared["default"])
            _check(name, value, declared)
            lines.append(f"{name} {value}; // {' '.join(str(declared.get('help', '')).split())}\n")
        (target / "system").mkdir(exist_ok=True)
        (target / "system/parameters").write_text("".join(lines), encoding="utf-8")


def _check(name: str, value: Any, declared: Mapping[str, Any]) -> None:
    least = declared.get("min", -math.inf)
    if "choices" in declared:
        require_known(f"value of {name}", str(value), list(map(str, declared["choices"])))
    elif type(value) not in (int, float) or not least <= value < math.inf:
        limit = f" of at least {least}" if "min" in declared else ""
        raise InputError(f"The parameter {name} must be a number{limit}, not {value!r}.")


def built_in() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/template.toml"))


def find(name: str | Path) -> Template:
    """One of ours by name, or the user's own folder."""
    folder = FOLDER / name if str(name) in built_in() else Path(name)
    if not folder.is_dir():
        require_known("template", str(name), built_in())
    declared = read_toml(folder / "template.toml") if (folder / "template.toml").exists() else {}
    if not (case := folder / str(declared.get("case", "case"))).is_dir():
        raise InputError(
            f"{folder} is no template, because it has no case/ folder. "
            "For a plain OpenFOAM case, use --case."
        )
    parameters = declared.get("parameters", {})
    for key, entry in parameters.items():
        if not (key.isidentifier() and isinstance(entry, dict) and "default" in entry):
            raise InputError(
                f"{folder / 'template.toml'}: write the parameter '{key}' as "
                'name = { default = 1.0, help = "..." }.'
            )
    return Template(folder, declared.get("description", ""), parameters, case)
