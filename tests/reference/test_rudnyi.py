import numpy as np
import pytest

import leastwise as lw
import workloads
from dense import log_likelihood, series_covariance
from shared_data import reference, table


@pytest.mark.parametrize("row", range(8))
def test_table_2_follows_from_rudnyis_own_data(row):
    published = table("reference/rudnyi_line_published.csv")[row]
    data = table(f"data/series/rudnyi_line_{published['case']}.csv")
    # His least squares has its variance over N, which is maximum likelihood with no systematic errors.
    systematic = "pooled" if published["method"] == "ml" else None
    fit = lw.fit(
        "a + b*x", data["x"], data["y"], noise=lw.Series(data["series"], shift=systematic, tilt=systematic, method="ml")
    )
    noise, count = fit.noise, len(data)
    found = [
        *fit.values,
        *fit.stderr,
        noise.scatter[0],
        noise.shift[0] / noise.scatter[0],
        noise.tilt[0] / noise.scatter[0],
    ]
    names = ["a", "b", "sd_a", "sd_b", "sigma_r", "sqrt_gamma_a", "sqrt_gamma_b"]
    np.testing.assert_allclose(found, [published[name] for name in names], rtol=5e-4)
    assert 2 * fit.log_likelihood + count * np.log(2 * np.pi) == pytest.approx(published["L"], abs=0.006)


def fit_case(case, method):
    data = table(f"data/series/{case.removesuffix('_own_scatter')}.csv")
    if case == "sleepstudy":
        return lw.fit("a + b*x", data["x"], data["y"], noise=lw.Series(data["series"], method=method))
    if case == "argon_virial":
        return lw.fit(
            lw.models.polynomial(4), 100 / data["x"], data["y"], noise=lw.Series(data["series"], method=method)
        )
    own = {"scatter": "each", "relative": False} if case.endswith("own_scatter") else {}
    return lw.fit("mean", None, data["y"], noise=lw.Series(data["series"], method=method, **own))


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("case", ["michelson", "michelson_own_scatter", "dyestuff2", "sleepstudy", "argon_virial"])
def test_series_fits_agree_with_lme4_and_nlme(case, method):
    expected, fit = reference("series.json")[case][method], fit_case(case, method)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    np.testing.assert_allclose(fit.values, expected["values"], rtol=1e-4)
    np.testing.assert_allclose(fit.stderr, expected["stderr"], rtol=1e-4)
    for kind in expected.keys() & {"scatter", "shift", "tilt"}:
        np.testing.assert_allclose(getattr(fit.noise, kind), expected[kind], rtol=1e-4, err_msg=kind)


def test_the_shift_of_dyestuff2_is_reported_at_zero():
    assert "at zero" in fit_case("dyestuff2", "reml").report()


def test_the_kcl_layout_reaches_the_published_algorithms_likelihood():
    expected, problem = reference("series.json")["vapour"]["ml"], workloads.vapour()
    noise = lw.Series(problem.series, 1000 / problem.x, *problem.own, method="ml")
    fit = lw.fit(lw.Joint(problem.method, problem.models), problem.x, problem.y, start=problem.start, noise=noise)
    assert "29, with 38 unknown variances" in fit.report()
    # The published algorithm ends on a lower maximum, so the reference is a lower limit. Dense algebra confirms ours.
    assert fit.log_likelihood >= expected["log_likelihood"] - 1e-6
    found = fit.noise
    covariance = series_covariance(problem.series, 1000 / problem.x, found.scatter, found.shift, found.tilt)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.residuals, covariance), abs=1e-8)
    plain = lw.fit(fit.model, problem.x, problem.y, start=problem.start, cov=covariance)
    np.testing.assert_allclose([fit.values, fit.stderr], [plain.values, plain.stderr], rtol=1e-7)


def hafnium(joules_per_unit):
    tables = {kind: table(f"data/series/hafnium_{kind}.csv") for kind in ("Cp", "H")}
    tables = {kind: data[(data["phase"] == "alpha") & (data["x"] > 250)] for kind, data in tables.items()}
    kinds = [kind for kind, data in tables.items() for _ in data]
    series = [f"{name} {kind}" for kind, data in tables.items() for name in data["series"]]
    T = np.concatenate([data["x"] for data in tables.values()])
    y = np.concatenate([tables["Cp"]["y"], tables["H"]["y"] / joules_per_unit])

    def heat_capacity(T, a, b, c, d):
        return a + b * T + c * T**2 + d * T**3

    def enthalpy(T, a, b, c, d):
        terms = enumerate((a, b, c, d), 1)
        return sum(value * (T**power - 298.15**power) / power for power, value in terms) / joules_per_unit

    groups = dict(zip(series, kinds, strict=True))
    noise = lw.Series(series, scatter=groups, shift=groups, tilt=groups)
    return lw.fit(lw.Joint(kinds, {"Cp": heat_capacity, "H": enthalpy}), T, y, noise=noise)


def test_hafniums_heat_capacities_and_enthalpies_fit_together_in_any_units():
    joules, kilojoules = hafnium(1), hafnium(1000)
    assert joules.converged
    assert joules.model.compiled
    assert np.abs((kilojoules.values - joules.values) / joules.stderr).max() < 1e-5
    np.testing.assert_allclose(kilojoules.uncertainty_95, joules.uncertainty_95, rtol=1e-5)
    assert joules.predict(298.15, labels="Cp").value == pytest.approx(25.7, abs=1)
    assert joules.round().increase < 0.01
