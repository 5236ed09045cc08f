import ast
import importlib.util
import inspect
import re

from support import ROOT

import pydevprop

LAYERS = [
    "base",
    "values",
    "outputs",
    "linalg",
    "rom",
    "mesh",
    "store",
    "physics",
    "conditions",
    "solver",
    "openfoam",
    "importer",
    "recording",
    "scalars",
    "kernels",
    "reduced",
    "study",
    "control",
    "validation",
    "report",
    "export",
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
    for path in PACKAGE.glob("*/**/*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        for name in imports(path):
            top, *rest = name.split(".")
            if top == "pydevprop":
                assert (rest or ["cli"])[0] in allowed, f"{path} imports {name}"
            assert top not in ("foamlib", "PyFoam") or layer == "openfoam", path


def test_no_module_reaches_into_anothers_private_names():
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text())
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        own = {node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls")}
        used = {node.attr for node in attributes} - own
        used |= {a.name for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) for a in n.names}
        used -= {"_asdict", "_fields", "_replace"}  # the public names of a named tuple
        assert not [name for name in used if re.fullmatch("_[a-z].*", name, re.IGNORECASE)], path


def test_only_one_corner_knows_of_llvm():
    for path in PACKAGE.rglob("*.py"):
        if any(name.startswith(("llvmlite", "numba")) for name in imports(path)):
            assert path.parent.name == "compiled", path


def test_the_reference_has_every_public_name_and_parameter():
    manual = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("reference", "reduced"))
    manual = re.sub("```.*?```", "", manual, flags=re.DOTALL)
    words = set(re.findall(r"\w+", " ".join(re.findall("`.*?`", manual))))
    assert set(pydevprop.__all__) <= words
    for kind in (pydevprop.Database, pydevprop.Reduced, pydevprop.Result, pydevprop.Study):
        for name, member in inspect.getmembers(kind):
            if not name.startswith("_"):
                given = inspect.signature(member).parameters if callable(member) else ()
                assert {name, *given} - {"self"} <= words, f"{kind.__name__}.{name}"
