import inspect
import subprocess
import sys
from functools import cached_property

import pytest

import leastwise as lw

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (lw, lw.models, lw.plots)
    for name in module.__all__
    if name != "__version__"
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_and_its_methods_have_docstrings(name):
    members = {name: PUBLIC[name]}
    for base in PUBLIC[name].__mro__ if inspect.isclass(PUBLIC[name]) else ():
        if base.__module__.startswith("leastwise"):
            kinds = (property, cached_property, type(lambda: None))
            own = [key for key, value in vars(base).items() if key[0] != "_" and isinstance(value, kinds)]
            members |= {key: vars(base)[key] for key in own if not getattr(members.get(key), "__doc__", None)}
    assert [key for key, member in members.items() if not member.__doc__] == []


@pytest.mark.parametrize("module", [lw, lw.models, lw.plots])
def test_nothing_else_is_exported(module):
    assert {name for name in vars(module) if name[0] != "_"} - {"annotations"} <= set(module.__all__)


def test_fit_and_fit_many_take_the_same_arguments():
    of_batches_alone = {"ndim", "axis", "by", "shared"}
    in_common = [name for name in inspect.signature(lw.fit_many).parameters if name not in of_batches_alone]
    assert in_common == list(inspect.signature(lw.fit).parameters)


def test_neither_the_import_nor_a_fit_loads_a_heavy_package():
    script = "import sys, leastwise as lw; lw.fit('a*x', [1, 2, 3], [2, 4, 7]).stderr; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "leastwise._core" in loaded
    assert not {"scipy", "tqdm", "matplotlib", "pandas", "xarray", "dask", "openpyxl"} & set(loaded)
