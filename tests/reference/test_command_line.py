"""The three papers from the command line alone."""

import json
from decimal import Decimal

import numpy as np
import pytest

from leastwise._cli import main
from shared_data import SHARED, reference, table


@pytest.fixture
def fit(capsys):
    def run(data, *options):
        assert main(["fit", str(SHARED / "data" / data), *map(str, options), "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def of_parameters(report, key):
    return [each[key] for each in report["parameters"].values()]


def test_the_nitrogen_constants_round_to_the_reference_digits(fit):
    case = reference("rounding.json")["n2"]
    report = fit(
        case["data"], "--model", f"dunham({case['terms']})", "--y", "wavenumber", "--sigma", "uncertainty", "--round"
    )
    assert list(map(Decimal, of_parameters(report, "rounded"))) == list(map(Decimal, case["srr_uncertainty"]["text"]))


def test_the_near_dissociation_family_averages_to_the_reference(fit):
    model, expected = (
        "near_dissociation_family(6.586969327386871e-09, n=3, scale=50)",
        reference("averaging.json")["average"],
    )
    options = ["--model", model, "--y", "-binding_energy", "--sigma", "uncertainty", "--average", *expected]
    averages = fit("spectra/li2_near_dissociation.csv", *options)["averages"]
    for name, average in expected.items():
        assert averages[name]["value"] == pytest.approx(average["value"], abs=1e-4 * average["uncertainty_95"])
        assert averages[name]["uncertainty_95"] == pytest.approx(average["uncertainty_95"], rel=1e-4)


def assert_adjustments(methods, expected):
    for method, report in methods.items():
        if isinstance(case := expected.get(method), dict):
            assert of_parameters(report, "value") == pytest.approx(case["values"], abs=1e-5 * case["stderr"][0])
            assert of_parameters(report, "stderr") == pytest.approx(case["stderr"], rel=1e-5)
    assert methods["reml"] is not None


def test_the_pcb_budget_gives_the_reference_by_every_method(fit):
    options = ["--model", "mean", "--y", "value", "--sigma", "u", "--dof", "dof", "--method", "all"]
    assert_adjustments(fit("adjustments/pcb28.csv", *options)["methods"], reference("budgets.json")["pcb28"])


def test_the_top_mass_budget_is_read_from_files(fit, tmp_path):
    rows = ["name,kind,dof,correlation", "stat,pattern,1000,"]
    for name in table("data/adjustments/top_mass/measurements.csv").dtype.names[3:]:
        correlation = np.loadtxt(SHARED / "data/adjustments/top_mass/correlations" / f"{name}.txt")
        np.savetxt(tmp_path / f"{name}.txt", (correlation + correlation.T) / 2)
        rows.append(f"{name},pattern,10,{name}.txt")
    (tmp_path / "budget.csv").write_text("\n".join(rows))
    options = ["--model", "mass", "--y", "value", "--budget", tmp_path / "budget.csv", "--method", "all"]
    report = fit("adjustments/top_mass/measurements.csv", *options)
    assert_adjustments(report["methods"], reference("budgets.json")["top_mass"])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("michelson_own_scatter", ["--model", "mean", "--scatter", "each", "--no-relative"]),
        ("sleepstudy", ["--model", "a + b*x"]),
        ("argon_virial", ["--model", "polynomial(4)", "--x", "100/x"]),
    ],
)
def test_series_agree_with_lme4_and_nlme(fit, case, options):
    data = f"series/{case.removesuffix('_own_scatter')}.csv"
    methods = fit(data, "--y", "y", "--series", "series", "--method", "all", *options)["methods"]
    for method in ("ml", "reml"):
        expected = reference("series.json")[case][method]
        assert methods[method]["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=1e-6)
        assert of_parameters(methods[method], "stderr") == pytest.approx(expected["stderr"], rel=1e-4)
