"""The commands that take a saved reduced model in place of a study."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..base.files import to_json
from .printing import print_prediction, print_reduced, print_sweep

if TYPE_CHECKING:
    from ..rom.model import ReducedModel

_NEED_STUDY = ("start", "write_every", "linear", "refine", "budget", "hysteresis", "scheduler")


def is_given(arguments: Namespace) -> bool:
    path = Path(arguments.study)
    return path.is_file() or (path.suffix.lower() == ".npz" and not path.is_dir())


def _model(arguments: Namespace) -> "ReducedModel":
    from ..api.exporting import load

    given = vars(arguments)
    refused = [name for name in _NEED_STUDY if given.get(name) not in (None, False)]
    refused += ["condition"] if given.get("condition", "base") != "base" else []
    refused += ["method"] if given.get("method") not in (None, "reduced") else []
    if refused:
        raise InputError(
            f"--{refused[0].replace('_', '-')} needs the study, and a saved model has only its "
            "inputs. Leave it out, or give the study's folder."
        )
    return load(Path(arguments.study))


def _folder(arguments: Namespace, name: str) -> Path:
    path = Path(arguments.study)
    return Path(arguments.out or path.with_name(f"{path.stem}-results") / name)


def info(arguments: Namespace) -> None:
    model = _model(arguments)
    if arguments.json:
        print(to_json(model.info()), end="")
        return
    print(f"Model {arguments.study}, {'with' if model.fields else 'without'} its fields")
    print_reduced(model.info())


def predict(arguments: Namespace) -> None:
    from ..api.model_runs import write_prediction

    given = (dict(arguments.input), arguments.duration, arguments.sample)
    print_prediction(write_prediction(_folder(arguments, "inputs"), _model(arguments), *given))


def sweep(arguments: Namespace) -> None:
    from ..api.model_runs import write_sweep
    from ..api.sweep_table import axes, folder_name

    swept = axes(*zip(*arguments.vary, strict=True))
    folder = _folder(arguments, folder_name(swept))
    table = write_sweep(folder, _model(arguments), swept, dict(arguments.input), arguments.duration)
    print_sweep(table, swept)
    print(f"Table and plot: {folder}")


def export(arguments: Namespace) -> None:
    from ..api import exporting

    exporting.export(_model(arguments), Path(arguments.file), arguments.fields)
