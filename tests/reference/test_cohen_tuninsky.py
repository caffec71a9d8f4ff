import numpy as np
import pytest

import leastwise as lw
from shared_data import SHARED, reference, table

TOP = "data/adjustments/top_mass"


def gravitation():
    data, pairs = table("data/adjustments/gravitation.csv"), table("data/adjustments/gravitation_correlations.csv")
    return data["value"], lw.covariance(data["u"], pairs=pairs.tolist(), labels=data["label"])


def top_mass(symmetrise=True):
    data = table(f"{TOP}/measurements.csv")
    sources = [lw.Pattern(data["stat"] ** 2, dof=1000, name="stat")]
    for name in data.dtype.names[3:]:
        correlation = np.loadtxt(SHARED / TOP / "correlations" / f"{name}.txt")
        correlation = (correlation + correlation.T) / 2 if symmetrise else correlation
        sources.append(lw.Pattern(correlation * np.outer(data[name], data[name]), dof=10, name=name))
    return data["value"], sources


def setup(case):
    if case == "top_mass":
        return top_mass()
    if case.startswith("gravitation"):
        y, covariance = gravitation()
        sources = [lw.Pattern(covariance)]
    else:
        data = table("data/adjustments/pcb28.csv")
        y, dof = data["value"], np.inf if "random" in case else data["dof"]
        sources = [lw.Independent(data["u"], dof=dof, names=data["label"])]
    if case.endswith("with_common"):
        sources.append(lw.Common([0.5, 0.5, 0.5, 0, 0, 0], dof=8))
    if case.endswith("random_effects"):
        sources.append(lw.Pattern(np.ones(len(y)), dof=0))
    return y, sources


CASES = ["pcb28", "pcb28_with_common", "gravitation", "top_mass", "pcb28_random_effects", "gravitation_random_effects"]


@pytest.mark.parametrize("case", CASES)
def test_every_method_gives_the_reference_adjustment(case):
    cases = reference("budgets.json")
    assert sorted(cases) == sorted(CASES)
    y, sources = setup(case)
    for method, expected in ((method, expected) for method, expected in cases[case].items() if method != "setup"):
        budget = lw.Budget(*sources, method=method)
        if isinstance(expected, str):
            with pytest.raises(lw.NoSolutionError, match=r"without limit.*'NIST'.*reml"):
                lw.fit("mean", None, y, noise=budget)
            continue
        fit = lw.fit("mean", None, y, noise=budget)
        assert fit.values[0] == pytest.approx(expected["values"][0], abs=1e-5 * fit.stderr[0]), method
        np.testing.assert_allclose(fit.stderr, expected["stderr"], rtol=1e-5, err_msg=method)
        if "factors" in expected:
            np.testing.assert_allclose(fit.noise.factors, expected["factors"], rtol=1e-5, err_msg=method)
            assert fit.chi2 == pytest.approx(expected["chi2"], rel=1e-5), method
        else:
            assert fit.noise.factors[-1] == pytest.approx(expected["last_factor"], rel=1e-5)


def test_the_top_mass_data_as_found_are_refused_at_their_asymmetric_entry():
    correlation = np.loadtxt(SHARED / TOP / "correlations" / "ptmiss.txt")
    i, j = np.argwhere(correlation != correlation.T)[0]
    with pytest.raises(lw.InputError, match=rf"ptmiss\[{i}, {j}\]"):
        top_mass(symmetrise=False)


def test_expanding_the_uncertainties_of_g_by_3_9_gives_the_codata_value():
    y, covariance = gravitation()
    assert str(lw.fit("G", None, y, cov=3.9**2 * covariance)["G"]) == "6.67430(15)"


def test_the_planck_data_have_the_published_chi2():
    data = table("data/adjustments/planck.csv")
    assert lw.fit("h", None, data["value"], cov=np.diag(data["u"] ** 2)).chi2 == pytest.approx(26.63226, abs=5e-6)
