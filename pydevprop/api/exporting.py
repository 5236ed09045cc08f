"""A reduced model as one file. Each replaces an earlier one of its kind, and no other file."""

import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import InputError
from ..base.files import scratch, to_json
from ..base.formats import REDUCED_MODEL, NewerFormat, refuse_newer
from ..base.parsing import PARSER
from ..export import fmu_archive, web_page
from ..rom.model import ReducedModel
from ..rom.run import fields_of

if TYPE_CHECKING:
    from ..openfoam.case import Case

_DAMAGE = (ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile)


def load(path: Path) -> ReducedModel:
    try:
        with PARSER, open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            meta = json.loads(str(arrays["meta"]))
            refuse_newer(path, meta["format_version"], REDUCED_MODEL)
            return ReducedModel.load(arrays, meta)
    except NewerFormat:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or no reduced model. Copy it again, or delete it and write "
            "it anew with Reduced.save."
        ) from error


def _is_saved_model(path: Path) -> bool:
    try:
        load(path)
    except NewerFormat:
        raise
    except InputError:
        return False
    return True


def _replace(
    target: Path, is_ours: Callable[[Path], bool], write: Callable[[Path], None], name: str = ""
) -> None:
    """`write` gets a path in an empty folder, with the target's name or else that one."""
    if target.exists() and not is_ours(target):
        raise InputError(
            f"{target} exists, and is damaged or no reduced model of ours. Delete it, or choose "
            "another name."
        )
    with scratch(target.absolute().parent) as folder:
        new = folder / (name or target.name)
        write(new)
        new.replace(target)


def save(model: ReducedModel, path: Path, fields: bool) -> None:
    arrays, meta = replace(model, fields=fields_of(model) if fields else None).stored()
    content: dict[str, Any] = {"meta": to_json(meta), **arrays}
    _replace(path, _is_saved_model, lambda new: np.savez(new, **content), "model.npz")


def _write_page(model: ReducedModel, case: "Case | None", path: Path) -> None:
    if case is None:
        web_page.write(model, path)
        return
    from ..export.moving_picture import moving_picture  # slow to import

    web_page.write(model, path, moving_picture(case, model))


def export(
    model: ReducedModel, path: Path, fields: bool = False, case: "Case | None" = None
) -> None:
    """By the path's ending. With the `case`, a page has a picture."""
    ending = path.suffix.lower()
    if ending not in (".npz", ".fmu", ".html"):
        raise InputError(f"The ending of {path} says what to write. Use .npz, .fmu or .html.")
    if ending == ".npz":
        save(model, path, fields)
    elif fields:
        raise InputError("Only a .npz file holds the fields. Leave that option out.")
    elif ending == ".fmu":
        _replace(path, fmu_archive.is_ours, partial(fmu_archive.write, model))
    else:
        _replace(path, web_page.is_ours, partial(_write_page, model, case))
