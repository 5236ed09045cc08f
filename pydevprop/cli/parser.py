"""The commands' arguments."""

import argparse
import importlib.metadata
import tomllib
from typing import Any

from ..openfoam import templates
from ..study.methods import METHODS


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"write KEY=VALUE, not '{text}'")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _variation(text: str) -> tuple[str, list[float]]:
    key, _, span = text.partition("=")
    try:
        first, last, number = span.split(":")
        low = float(first)
        high = float(last)
        count = int(number)
        if not 2 <= count <= 100_000:
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write KEY=FIRST:LAST:COUNT with a COUNT from 2 to 100000, not '{text}'"
        ) from None
    return key, [low + (high - low) * i / (count - 1) for i in range(count)]


def _template_help() -> str:
    lines = ["templates and their parameters:"]
    for name in templates.built_in():
        template = templates.find(name)
        lines.append(f"  {name}: {template.description}")
        lines += [
            f"      {key}={entry['default']}: {entry['help']}"
            for key, entry in template.parameters.items()
        ]
    return "\n".join(lines)


_OPTIONS: dict[str, dict[str, Any]] = {
    "--template": {"metavar": "NAME", "help": "one of ours, or the path of your own template"},
    "--case": {"metavar": "PATH", "help": "an OpenFOAM case, which is copied and never changed"},
    "--as-is": {
        "action": "store_true",
        "help": "take the case as it is, though some of it cannot be accounted for",
    },
    "--set": {
        "metavar": "KEY=VALUE",
        "type": _assignment,
        "action": "append",
        "default": [],
        "help": "a dotted key of study.toml, or a parameter of the template",
    },
    "--jobs": {
        "metavar": "N",
        "type": int,
        "help": "tasks or threads at a time (default: all cores)",
    },
    "--scheduler": {"metavar": "ADDRESS", "help": "a Dask scheduler whose workers share our files"},
    "--condition": {
        "metavar": "NAME",
        "default": "base",
        "help": "from study.toml (default: base)",
    },
    "--input": {
        "metavar": "NAME=VALUE",
        "type": _assignment,
        "action": "append",
        "default": [],
        "help": "one of study.toml's [inputs]: a number, an expression in t, or a CSV file",
    },
    "--duration": {"metavar": "SECONDS", "type": float, "help": "default: predict.duration"},
    "--start": {"metavar": "TIME_DIR", "help": "a time folder with U (default: a recorded state)"},
    "--out": {"metavar": "DIR", "help": "default: results/NAME in the study, or beside the model"},
    "--fields": {"action": "store_true", "help": "keep the velocity and pressure in a .npz"},
    "--write-every": {
        "metavar": "N",
        "type": int,
        "help": "steps between time folders (default: 1; a tenth of a reduced run; a quarter of a "
        "transport)",
    },
    "--method": {
        "metavar": "NAME",
        "help": ", ".join(f"{name} ({method.title})" for name, method in METHODS.items()),
    },
    "--sample": {
        "metavar": "SECONDS",
        "type": float,
        "help": "a finer spacing of the forces in history.csv",
    },
    "--linear": {"action": "store_true", "help": "the same as --method linear"},
    "--refine": {"action": "store_true", "help": "record a new reference where the kernel fails"},
    "--hysteresis": {
        "action": "store_true",
        "help": "go up and then down, each point from the last",
    },
    "--budget": {"metavar": "N", "type": int, "help": "references that --refine may add"},
    "--no-baselines": {"action": "store_true", "help": "skip pisoFoam at larger time steps"},
    "--vary": {
        "metavar": "KEY=FIRST:LAST:COUNT",
        "type": _variation,
        "required": True,
        "action": "append",
        "help": "an input (twice, for a map); or nu, or boundary.PATCH.omega, .pressure, "
        ".flow_rate, .velocity (the speed) or .velocity.x",
    },
    "--topic": {
        "metavar": "NAME",
        "action": "append",
        "help": "cutoff, solver-step, prediction-cutoff, double-step, timing or kernel "
        "(default: all)",
    },
    "--point": {
        "metavar": ("X", "Y", "Z"),
        "type": float,
        "nargs": 3,
        "help": "the receiver of the kernel topic",
    },
    "--json": {"action": "store_true", "help": "print JSON"},
    "--install": {"action": "store_true", "help": "install and compile what is missing"},
}
_WORKERS = ("--jobs", "--scheduler")
_OF_MODELS = ("predict", "sweep", "info", "export")
_COMMANDS = {
    "run": (
        "init if needed, build, predict and report",
        "--template",
        "--case",
        "--set",
        "--as-is",
        *_WORKERS,
    ),
    "init": ("make a study from a template or a case", "--template", "--case", "--set", "--as-is"),
    "build": ("record and check the references; add kernels and a reduced model", *_WORKERS),
    "predict": (
        "write a predicted flow as an OpenFOAM case",
        "--condition",
        "--input",
        "--duration",
        "--start",
        "--out",
        "--write-every",
        "--method",
        "--linear",
        "--sample",
        "--refine",
        "--budget",
        "--jobs",
    ),
    "transport": (
        "carry the scalars on the settled flow, for a long time",
        *("--condition", "--duration", "--out", "--write-every", "--jobs"),
    ),
    "report": ("write the report again, from all that is known",),
    "validate": (
        "compare predictions with pisoFoam",
        "--method",
        "--linear",
        "--no-baselines",
        *_WORKERS,
    ),
    "sweep": (
        "predict over a range of one parameter, or of two inputs",
        "--vary",
        "--hysteresis",
        "--out",
        "--input",
        "--condition",
        "--duration",
        "--method",
        "--linear",
        *_WORKERS,
    ),
    "export": ("write the reduced model as a .npz, an .fmu or an .html page", "--fields"),
    "analyse": ("run the paper's parameter studies", "--topic", "--point", *_WORKERS),
    "info": ("describe a study's database, or a saved model", "--json"),
    "doctor": ("what is installed, what is missing, and the cure", "--install"),
    "foam": ("run an OpenFOAM program in our OpenFOAM",),
}


def build_parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument(
        "--debug", action="store_true", default=argparse.SUPPRESS, help="show tracebacks"
    )
    parser = argparse.ArgumentParser(
        "pydevprop",
        parents=[common],
        allow_abbrev=False,
        description="Predict recurrent OpenFOAM flows by deviation propagation.",
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("pydevprop")
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, *options) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            parents=[common],
            help=summary,
            description=summary,
            allow_abbrev=False,
            epilog=_template_help() if "--template" in options else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name == "foam":
            command.add_argument("words", metavar="-- COMMAND", nargs=argparse.REMAINDER)
        elif name != "doctor":
            or_model = ", or a saved .npz model" if name in _OF_MODELS else ""
            command.add_argument("study", metavar="DIR", help=f"the study's folder{or_model}")
        if name == "export":
            command.add_argument("file", metavar="FILE", help="its ending says what to write")
        if name in ("validate", "analyse"):
            command.add_argument(
                "--condition",
                metavar="NAME",
                action="append",
                help="may be repeated (default: all)",
            )
        for option in options:
            command.add_argument(option, **_OPTIONS[option])
    return parser
