"""Imports point one way, down the map in docs/contributing.md."""

import ast

from clips import ROOT

# A module belongs to the longest name that begins its own.
LAYERS = """
__main__ cli __init__ api reader keywords review evaluate runner plan stages steps
remove detect scratches flow stage survey simulate reel media numerics levels parallel settings
records numerics.camera strokes runs buffers revisions version errors""".split()  # noqa: SIM905


def layer(module):
    name = module.removeprefix("restore.") + "."
    return LAYERS.index(max((each for each in LAYERS if name.startswith(f"{each}.")), key=len))


def test_no_module_imports_from_a_layer_above_its_own():
    upward = []
    for path in (ROOT / "restore").rglob("*.py"):
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "restore":
                names = (f"{node.module}.{each.name}" for each in node.names)
                upward += [(own, name) for name in names if layer(name) < layer(own)]
    assert upward == []


def test_one_module_imports_mpi4py():
    importers = {
        path.name
        for path in (ROOT / "restore").rglob("*.py")
        if "import mpi4py" in path.read_text() or "from mpi4py" in path.read_text()
    }
    assert importers == {"launch.py"}
