"""Installs leastwise as a user would, with no extras and outside the clone, and tries it.

The argument is anything that pip takes: a wheel, an sdist or a git URL. `make wheel-test` runs this on the wheel.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CONTENTS = """
from importlib.metadata import files
names = {file.name for file in files("leastwise")}
assert {"py.typed", "_core.pyi", "LICENSE"} <= names, names
try:
    fit.plot()
except ImportError as error:
    assert "pip install" in str(error)
else:
    raise AssertionError("matplotlib was installed without its extra")
assert "<table" in fit.report("html")
assert abs(fit["rate"].value - 0.15) < 2 * fit["rate"].uncertainty_95
assert fits.converged.all()
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source")
    parser.add_argument("--oldest", action="store_true", help="use the oldest dependencies that are declared")
    arguments = parser.parse_args()
    source = str(Path(arguments.source).resolve()) if Path(arguments.source).exists() else arguments.source
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    # The oldest releases have wheels for the oldest Python alone.
    oldest = arguments.oldest and sys.version_info[:2] == (3, 11)
    pins = [each.replace(">=", "==") + ".*" for each in declared] if oldest else []
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        scripts = Path(folder, "Scripts" if os.name == "nt" else "bin")

        def run(program, *words):
            environment = os.environ | {"PYTHONPATH": "", "PYTHONUTF8": "1"}
            return subprocess.check_output([scripts / program, *words], cwd=folder, env=environment, encoding="utf-8")

        run("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", source, *pins)
        run("python", "-W", "error", "-c", example + CONTENTS)
        data = ROOT / "examples" / "data" / "michelson.csv"
        report = run("leastwise", "fit", data, "--model", "c", "--y", "y", "--series", "series", "--format", "json")
        assert math.isclose(json.loads(report)["parameters"]["c"]["value"], 852.4)
        print("The installed package works with numpy", run("python", "-c", "import numpy; print(numpy.__version__)"))


if __name__ == "__main__":
    main()
