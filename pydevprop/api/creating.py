"""Makes a study's folder, from a template or from a copy of a case."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, require_known
from ..base.files import read_toml, scratch, sweep_partial, write_text
from ..base.progress import activity, log
from ..importer.importing import import_case, needs_preparation
from ..importer.ledger import Ledger
from ..openfoam import templates
from ..openfoam.case_description import describe
from ..study import settings
from ..study.flows import study_flows

Location = str | os.PathLike[str]


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """Fill an empty or new folder, which may be a mount point. study.toml arrives last."""
    existed = folder.exists()
    try:
        with scratch(folder) as new:
            yield new
            for path in sorted(new.iterdir(), key=lambda path: path.name == "study.toml"):
                path.rename(folder / path.name)
    except BaseException:
        if not existed and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
        raise


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def create(
    folder: Path,
    template: Location | None,
    case: Location | None,
    values: Mapping[str, Any],
    as_is: bool,
) -> None:
    """See `Study.init`."""
    if (template is None) == (case is None):
        raise InputError("Give either a template or a case.")
    sweep_partial(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty. Choose a new folder.")
    chosen = None if template is None else templates.find(os.fspath(template))
    source = chosen.folder if chosen else Path(case or "")
    if folder.resolve().is_relative_to(source.resolve()):
        raise InputError(
            f"{folder} is inside {source}, which must stay as it is. Choose another folder."
        )
    data = read_toml(source / "study.toml") if chosen and (source / "study.toml").exists() else {}
    for key, value in values.items():
        if "." in key or key == "inputs":
            settings.assign(data, key, value)
        else:
            dotted = [
                f"{section}.{name}"
                for section, kind in settings.SECTIONS.items()
                for name in kind.model_fields
            ]
            require_known("parameter", key, [*(chosen.parameters if chosen else ()), *dotted])
    scalars = data.pop("scalars", {})  # these may complete the case's own
    bodies = data.pop("bodies", {})
    settings.parse(data, folder)

    with activity("Reading the mesh and the start fields"), _filling(folder) as new:
        if chosen:
            chosen.write_case(new / "case", values)
            for table in source.glob("*.csv"):
                shutil.copyfile(table, new / table.name)
        ledger = Ledger()
        if not chosen:
            ledger = import_case(source, new / "case", as_is)
        elif needs_preparation(new / "case"):
            with scratch(folder) as spare:
                written = (new / "case").rename(spare / "case")
                ledger = import_case(written, new / "case", as_is, template=True)
        for name, content in ledger.files.items():
            (new / name).parent.mkdir(exist_ok=True)
            if isinstance(content, str):
                write_text(new / name, content)
            else:
                np.save(new / name, content)
        data["scalars"] = _merged(ledger.scalars, scalars)
        data["bodies"] = _merged(ledger.bodies, bodies)
        if ledger.probes:
            data.setdefault("predict", {}).setdefault("probes", ledger.probes)
        write_text(new / "study.toml", settings.render(settings.parse(data, folder)))
        read = study_flows(settings.read(new)).piso.case
        if read.waveform and not read.waveform.period:
            data.setdefault("conditions", {}).setdefault("waveform", {"waveform": True})
            write_text(new / "study.toml", settings.render(settings.parse(data, folder)))
        description = describe(read)
    for note in ledger.notes:
        log.info("Translated: %s", note)
    for warning in ledger.warnings:
        log.warning("%s", warning)
    log.info("%s", description)
