"""Imports point one way, counting those inside functions.

Two kinds are exempt: that of a result's convenience method, whose body is the import and one call of what it imports;
and one under `TYPE_CHECKING` whose names appear only in annotations.
"""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

import pytest

import leastwise

#: From the bottom up. A part may import those before it.
LAYERS = [
    *("_core", "_errors", "_types", "_protocol", "_frozen", "_units", "_arrays", "_layout", "_labels", "_alignment"),
    *("_symmetry", "_habits", "_notation", "_progress", "_files", "_format", "_tables"),
    *("_expression", "_model", "models", "_noise", "_problem", "_results", "_analysis", "_api"),
    *("_saving", "_reports", "plots", "_rendering", "_cli", "__main__", "__init__"),
]
RESULTS = "_results"


class Import(NamedTuple):
    """Between two modules, which are named from the root of the package."""

    source: str
    target: str


def nodes_within(roots):
    return {node for root in roots if root is not None for node in ast.walk(root)}


def bound_names(statement):
    return {alias.asname or alias.name.partition(".")[0] for alias in statement.names}


def for_annotations_only(tree):
    annotations = []
    guarded = []
    for node in ast.walk(tree):
        annotations += [getattr(node, "annotation", None), getattr(node, "returns", None)]
        if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
            guarded += [] if isinstance(node.test, ast.UnaryOp) else node.body
    used = {node.id for node in nodes_within([tree]) - nodes_within(annotations) if isinstance(node, ast.Name)}
    return {each for each in guarded if isinstance(each, ast.Import | ast.ImportFrom) and not bound_names(each) & used}


def of_convenience_methods(tree):
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for method in (node for each in classes for node in each.body if isinstance(node, ast.FunctionDef)):
        match method.body[1:] if ast.get_docstring(method) else method.body:
            case [ast.ImportFrom() as statement, ast.Return(value=call) | ast.Expr(value=call)]:
                match call:
                    case ast.Call(func=ast.Name(id=function)) if bound_names(statement) == {function}:
                        yield statement


def module_name(path, root):
    parts = path.relative_to(root).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" and len(parts) > 1 else parts)


def imports_of(root):
    paths = {module_name(path, root): path for pattern in ("*.py", "*.pyi") for path in root.rglob(pattern)}
    found = set()
    for source, path in paths.items():
        if path.suffix == ".pyi":
            continue
        tree = ast.parse(path.read_text(encoding="utf-8"))
        exempt = for_annotations_only(tree)
        if source.partition(".")[0] == RESULTS:
            exempt.update(of_convenience_methods(tree))
        package = ".".join(path.relative_to(root.parent).parts[:-1])
        for node in nodes_within([tree]) - exempt:
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            for top, _, target in (name.partition(".") for name in names):
                while target and target not in paths:
                    target = target.rpartition(".")[0]
                if top == root.name:
                    found.add(Import(source, target or "__init__"))
    return found


def upward(imports, layers):
    def height(module):
        return layers.index(module.partition(".")[0])

    return sorted(each for each in imports if height(each.target) > height(each.source))


def cycle(imports):
    """The modules of one cycle, if there is any."""
    sorter = graphlib.TopologicalSorter()
    for source, target in imports:
        sorter.add(source, target)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


@pytest.fixture(scope="module")
def our_imports():
    imports = imports_of(Path(leastwise.__file__).parent)
    assert Import("_api.fit", "_results.fit") in imports
    return imports


def test_no_module_imports_from_a_layer_above_its_own(our_imports):
    assert upward(our_imports, LAYERS) == []


def test_no_modules_import_each_other_in_a_cycle(our_imports):
    assert cycle(our_imports) == set()


def made_up(folder, files):
    for name, text in files.items():
        path = folder / "made_up" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return imports_of(folder / "made_up")


METHOD = "class Fit:\n def plot(self):\n  'Draw it.'\n  from ..high import draw\n"
GUARDED = "if TYPE_CHECKING:\n from ..high import draw\n"


@pytest.mark.parametrize(
    ("folder", "text", "is_allowed"),
    [
        (RESULTS, METHOD + "  return draw(self)", True),
        (RESULTS, METHOD + "  draw(self)", True),
        (RESULTS, GUARDED + "def f(a: draw) -> draw: ...", True),
        (RESULTS, "from ..high import draw", False),
        (RESULTS, "from .. import high", False),
        (RESULTS, "import made_up.high", False),
        (RESULTS, "from made_up.high import draw", False),
        (RESULTS, "def plot(fit):\n from ..high import draw\n return draw(fit)", False),
        (RESULTS, METHOD + "  self.check()\n  return draw(self)", False),
        (RESULTS, METHOD + "  return draw(self) + 1", False),
        (RESULTS, METHOD + "  return other(draw)", False),
        (RESULTS, GUARDED + "draw()", False),
        (RESULTS, GUARDED.replace("if", "if not"), False),
        ("low", METHOD + "  return draw(self)", False),
    ],
)
def test_only_convenience_methods_and_annotations_may_look_up(tmp_path, folder, text, is_allowed):
    imports = made_up(tmp_path, {f"{folder}/fit.py": text, "high.py": f"from .{folder}.fit import Fit"})
    assert upward(imports, [folder, "high"]) == ([] if is_allowed else [Import(f"{folder}.fit", "high")])
    assert cycle(imports) == (set() if is_allowed else {f"{folder}.fit", "high"})


def test_a_cycle_within_one_layer_is_found(tmp_path):
    files = {
        "low/__init__.py": "from . import a",
        "low/a.py": "from .b import f",
        "low/b.py": "def f():\n from . import g",
    }
    imports = made_up(tmp_path, files)
    assert upward(imports, ["low"]) == []
    assert cycle(imports) == {"low", "low.a", "low.b"}
