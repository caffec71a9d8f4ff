"""The README, the manual and the examples run as they are written, and name what exists."""

import contextlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot
import pytest

import leastwise as lw

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def named(paths):
    return [pytest.param(path, id=path.name) for path in paths]


@pytest.fixture
def clone(tmp_path):
    """Stands in for the reader's clone."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs").mkdir()
    matplotlib.use("Agg")
    with contextlib.chdir(tmp_path):
        yield tmp_path
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("page", named(page for page in PAGES if blocks(page, "python")))
def test_the_python_of_a_page_runs(page, clone):
    script = clone / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert "lw" in runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("example", named(sorted(ROOT.glob("examples/*.py"))))
def test_an_example_runs(example, clone, monkeypatch):
    monkeypatch.setattr(sys, "argv", [example.name])
    assert runpy.run_path(str(clone / "examples" / example.name), run_name="__main__")["__doc__"]


@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are written for a Unix shell")
def test_the_commands_of_the_manual_run(clone):
    inline = re.findall(r"`(leastwise fit examples/.*?)`", (ROOT / "README.md").read_text(encoding="utf-8"))
    command = f'leastwise() {{ {shlex.quote(sys.executable)} -m leastwise "$@"; }}'
    script = "\n".join([command, *inline, *blocks(ROOT / "docs" / "command-line.md", "sh")])
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True)
    assert inline
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", named(PAGES))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = [target for target in re.findall(r"\]\(([^)#\s]+)", prose) if "://" not in target]
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_architecture_names_files_that_exist():
    files = [path.as_posix() for pattern in ("rust/**/*.rs", "python/**/*.py") for path in ROOT.glob(pattern)]
    cited = re.findall(r"`([\w/]+\.(?:rs|py))`", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    assert len(cited) > 30
    assert [name for name in cited if not any(file.endswith("/" + name) for file in files)] == []


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")))
    assert {*lw.__all__, *lw.models.__all__, *lw.plots.__all__} - listed == set()
