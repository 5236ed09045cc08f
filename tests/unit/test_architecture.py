import ast
import importlib.util

from support import ROOT

import pydevprop

LAYERS = [
    "base",
    "fv",
    "database",
    "conditions",
    "predict",
    "openfoam",
    "importer",
    "build",
    "analysis",
    "api",
    "cli",
]
PACKAGE = ROOT / "pydevprop"


def imports(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield importlib.util.resolve_name("." * node.level + (node.module or ""), package)


def test_imports_run_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    for path in PACKAGE.glob("*/*.py"):
        allowed = LAYERS[: LAYERS.index(path.parent.name) + 1]
        for name in imports(path):
            top, *rest = name.split(".")
            if top == "pydevprop":
                assert (rest or ["cli"])[0] in allowed, f"{path} imports {name}"
            assert top not in ("foamlib", "PyFoam") or path.parent.name == "openfoam", path


def test_the_public_names():
    assert [getattr(pydevprop, name).__name__ for name in pydevprop.__all__] == [
        "Database",
        "DivergedError",
        "Error",
        "InputError",
        "Result",
        "State",
        "Study",
        "TrustWarning",
    ]
