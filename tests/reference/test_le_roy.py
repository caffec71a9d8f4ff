import csv
from decimal import Decimal
from functools import cache

import numpy as np
import pytest

import leastwise as lw
from leastwise import _core
from leastwise._notation import decimal_text
from shared_data import SHARED, reference, table

CASES = ["n2", "n2_overfit", "li2"]
X0 = 6.586969327386871e-09


@cache
def spectrum(name):
    case = reference("rounding.json")[name]
    data = table(f"data/{case['data']}")
    model = (
        lw.models.dunham(case["terms"])
        if "terms" in case
        else lw.models.dunham(upper=case["upper"], lower=case["lower"])
    )
    return case, data, lw.fit(model, data, data["wavenumber"], sigma=data["uncertainty"])


@pytest.mark.parametrize("name", CASES)
def test_dunham_fits_match_fifty_digit_arithmetic(name):
    case, _, fit = spectrum(name)
    assert np.abs((fit.values - case["values"]) / fit.stderr).max() < 1e-3
    np.testing.assert_allclose(fit.uncertainty_95, case["uncertainty_95"], rtol=1e-4)
    np.testing.assert_allclose(fit.sensitivity, case["sensitivity"], rtol=1e-6)
    assert fit.dse == pytest.approx(case["dse"], rel=1e-7)
    assert fit.round("sensitivity").digits == case["sensitivity_digits"]


@pytest.mark.parametrize("order", ["uncertainty", "reverse"])
@pytest.mark.parametrize("name", CASES)
def test_srr_gives_every_reference_digit_in_the_reference_order(name, order, vector_level):
    case, _, fit = spectrum.__wrapped__(name)
    rounded, expected = fit.round(order=order), case[f"srr_{order}"]
    assert [fit.names.index(each) for each in rounded.order] == expected["order"]
    assert [Decimal(text) for text in rounded.text] == [Decimal(text) for text in expected["text"]]
    assert rounded.digits == expected["digits"]
    assert rounded.dse == pytest.approx(expected["dse"], rel=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_the_rounding_table_shows_the_reference_damage(name):
    case, _, fit = spectrum(name)
    expected = case["dse_rounded_at_digit_of_uncertainty"]
    # Later digits of Li2's constants lie within the 1e-5 standard errors that doubles leave open, so they differ.
    digits = [1, 2, 12] if name == "li2" else [int(digit) for digit in expected]
    np.testing.assert_allclose(fit.rounding_table(digits).dse, [expected[str(digit)] for digit in digits], rtol=1e-6)


def test_the_published_hf_constants_have_175_digits_at_their_sensitivities():
    hf = table("reference/hf_dunham_published.csv")
    mantissas = [
        _core.round_decimal(value, size, 1)[0] for value, size in zip(hf["value"], hf["sensitivity"], strict=True)
    ]
    assert sum(len(str(abs(mantissa))) for mantissa in mantissas) == 175


def test_the_search_shortens_li2_to_290_digits_at_no_cost():
    _, _, fit = spectrum("li2")
    shortest = fit.round("shortest")
    assert shortest.digits <= 290
    assert shortest.dse <= fit.round().dse


def test_the_leverages_of_the_li2_lines_add_up_to_the_68_constants():
    _, data, fit = spectrum("li2")
    errors = fit.predict(data).stderr
    assert np.sum((errors / data["uncertainty"]) ** 2) == pytest.approx(68 * fit.dse**2, rel=1e-5)


@cache
def near_dissociation():
    data = table("data/spectra/li2_near_dissociation.csv")
    family = lw.models.near_dissociation_family(X0, 3, scale=50)
    return data, lw.fit_each(family, data["v"], -data["binding_energy"], sigma=data["uncertainty"])


def test_the_24_near_dissociation_models_average_to_the_reference():
    expected, (_, fits) = reference("averaging.json"), near_dissociation()
    for fit, model in zip(fits.values(), expected["models"], strict=True):
        assert np.abs((fit.values - [model["values"][name] for name in fit.names]) / fit.stderr).max() < 1e-3
        np.testing.assert_allclose(fit.stderr, model["stderr"], rtol=1e-4)
    for name, average in expected["average"].items():
        found = lw.average(fits, name)
        assert found.value == pytest.approx(average["value"], abs=1e-3 * found.stderr.min())
        assert found.uncertainty_95 == pytest.approx(average["uncertainty_95"], rel=1e-4)


def test_the_printed_digits_of_each_near_dissociation_model_give_the_reported_dse():
    data, fits = near_dissociation()
    for fit, model in zip(fits.values(), reference("averaging.json")["models"], strict=True):
        rounded = fit.round()
        names = {"v": data["v"], "exp": np.exp} | dict(zip(fit.names, map(float, rounded.text), strict=True))
        residuals = (-data["binding_energy"] - eval(model["formula"], names)) / data["uncertainty"]
        assert np.sqrt(residuals @ residuals / fit.dof) == pytest.approx(rounded.dse, rel=1e-8)
        assert rounded.increase < 0.1
        assert rounded.digits < fit.round("sensitivity").digits
        assert fit.round("shortest").digits <= rounded.digits


def test_the_corrected_start_makes_refits_cheaper():
    data, fits = near_dissociation()
    corrected = plain = 0
    for fit in (fit for fit in fits.values() if "c4" in fit.names):
        held = {"c4": fit["c4"].value + fit["c4"].stderr / 2}
        refit = fit.refit(held)
        start = dict(zip(fit.names, fit.values, strict=True))
        naive = lw.fit(
            fit.model, data["v"], -data["binding_energy"], sigma=data["uncertainty"], start=start, fixed=held
        )
        assert refit.chi2 == pytest.approx(naive.chi2, rel=1e-9)
        corrected, plain = corrected + refit.iterations, plain + naive.iterations
    assert corrected < plain


@pytest.mark.parametrize("column", ["srr_reverse", "srr_uncertainty"])
def test_the_published_srr_constants_of_hf_are_written_with_their_113_digits(column):
    with open(SHARED / "reference/hf_dunham_published.csv") as file:
        published = [Decimal(row[column]) for row in csv.DictReader(file)]
    rounded = [_core.round_decimal(float(each), float(f"1e{each.as_tuple().exponent}"), 1) for each in published]
    assert [Decimal(decimal_text(*each)).as_tuple() for each in rounded] == [each.as_tuple() for each in published]
    assert sum(len(str(abs(mantissa))) for mantissa, _ in rounded) == 113
