"""The public data and reference answers, which live in a folder beside the checkout."""

import importlib.util
import json
from pathlib import Path

import numpy as np

SHARED = Path(__file__).resolve().parents[2] / "shared"


def table(path):
    return np.genfromtxt(SHARED / path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def reference(name):
    return json.loads((SHARED / "reference" / name).read_text())


def module(name):
    spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
    result = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(result)
    return result
