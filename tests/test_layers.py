"""Imports run one way. Those inside a function or for type checking are how a result reaches its reports."""

import ast
from pathlib import Path

import leastwise

PACKAGE = Path(leastwise.__file__).parent
#: From the bottom up. A part may import those before it.
LAYERS = [
    *("_core", "_errors", "_protocol", "_frozen", "_units", "_arrays", "_labels", "_alignment", "_symmetry"),
    *("_habits", "_notation", "_progress", "_files", "_tables"),
    *("_expression", "_model", "models", "_noise", "_fitting", "_results", "_batches", "_calls"),
    *("_curve_fit", "_saving", "_xarray", "_reports", "plots", "_cli", "__main__", "__init__"),
]


def imported_parts(path):
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


def test_no_module_imports_from_a_layer_above_its_own():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE)
        allowed = LAYERS[: LAYERS.index(name.parts[0].removesuffix(".py")) + 1]
        upward += [f"{name} imports {part}" for part in imported_parts(path) if part not in allowed]
    assert upward == []
