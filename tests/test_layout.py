import ast
from pathlib import Path

import pytest

import hsmm

PACKAGE = Path(hsmm.__file__).parent
LAYERS = [
    {"kernels"},
    {"sojourns", "emissions"},
    {"chain"},
    {"hidden"},
    {"fitting"},
    {"diagnostics"},
    {"io"},
    {"plot"},
    {"cli"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS, 1) for name in names}


def imported_on_load(path):
    """The parts of hsmm that a module imports outside its functions and typing blocks."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("hsmm."))


@pytest.mark.parametrize("layer", [*sorted(HEIGHT), "."])
def test_imports_point_downward(layer):
    for path in PACKAGE.glob("*.py") if layer == "." else (PACKAGE / layer).rglob("*.py"):
        for part in imported_on_load(path) if path.name != "__main__.py" else ():
            home = hsmm._HOMES.get(part, part).split(".")[0]
            assert home == layer or HEIGHT.get(home, 0) < max(HEIGHT.get(layer, 0), 1), (path, part)


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} <= set(HEIGHT)
