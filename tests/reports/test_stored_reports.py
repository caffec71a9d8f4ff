"""After a deliberate change, run these with LEASTWISE_STORE_REPORTS=1 and read the difference."""

import json
import os
import re
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "stored"
FORMATS = {"txt": "text", "md": "markdown", "tex": "latex", "html": "html", "json": "json"}
TEXTS = (
    "line decay undetermined rounded digit_table average budget budget_methods michelson series series_methods "
    "deviates batch"
)
OTHERS = "line.md line.tex line.html rounded.tex average.md budget.md awkward_series.md awkward_series.tex"


def stored(file, text):
    if os.environ.get("LEASTWISE_STORE_REPORTS"):
        (STORED / file).write_text(text + "\n", encoding="utf-8")
    return (STORED / file).read_text(encoding="utf-8").removesuffix("\n")


def settled(text):
    """How many steps a fit takes, which test stops it, and which undetermined value it ends at are the processor's."""
    text = re.sub(r"converged after \d+ iterations:.*?(sensitivities|arithmetic)", "converged", text, flags=re.DOTALL)
    return re.sub(r" +\S+\(inf\)", " any(inf)", text)


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("file", [f"{name}.txt" for name in TEXTS.split()] + OTHERS.split())
def test_a_report_reads_as_stored(file, made):
    name, suffix = file.split(".")
    text = settled(made(name).report(FORMATS[suffix]))
    assert text == stored(file, text)


def leaves(value, path=""):
    if isinstance(value, dict | list) and value:
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, f"{path}/{key}")
    elif not path.endswith(("/iterations", "/status")):
        yield path, str(value) if isinstance(value, dict | list) else value


@pytest.mark.parametrize("name", ["rounded", "average", "budget", "michelson"])
def test_a_json_report_has_the_stored_keys_and_numbers(name, made):
    text = made(name).report("json")
    found, expected = (dict(leaves(json.loads(each))) for each in (text, stored(f"{name}.json", text)))
    close = {path: pytest.approx(each, rel=1e-5, abs=0) for path, each in expected.items() if isinstance(each, float)}
    assert found == expected | close
