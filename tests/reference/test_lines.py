import numpy as np
import pytest

import leastwise as lw
from shared_data import table


@pytest.mark.parametrize("model", ["a + b*x", lambda x, a, b: float(a) + b * x], ids=["compiled", "called back"])
def test_pearsons_data_with_yorks_weights_give_the_published_line(model):
    data = table("data/lines/pearson_york.csv")
    fit = lw.fit(model, data["x"], data["y"], sigma=data["weight_y"] ** -0.5, sigma_x=data["weight_x"] ** -0.5)
    np.testing.assert_allclose(fit.values, [5.47991022, -0.480533407], rtol=2e-9)
    assert fit.dof == 8
    assert fit.reduced_chi2 == pytest.approx(1.4833, abs=5e-5)


def test_yorks_line_is_the_same_with_x_and_y_exchanged():
    data = table("data/lines/pearson_york.csv")
    errors = {"sigma": data["weight_x"] ** -0.5, "sigma_x": data["weight_y"] ** -0.5}
    fit = lw.fit("(x - a)/b", data["y"], data["x"], start={"b": -1}, **errors)
    np.testing.assert_allclose(fit.values, [5.47991022, -0.480533407], rtol=2e-9)


def test_the_gums_thermometer_has_the_published_calibration():
    data = table("data/lines/gum_H3.csv")
    fit = lw.fit("y1 + y2*(t - 20)", {"t": data["t"]}, data["b"])
    assert (str(fit["y1"]), str(fit["y2"])) == ("-0.1712(29)", "0.00218(67)")
    assert fit.correlation[0, 1] == pytest.approx(-0.93, abs=0.005)
    values, covariance = lw.curve_fit(lambda t, y1, y2: y1 + y2 * (t - 20), data["t"], data["b"])
    np.testing.assert_allclose([values, np.sqrt(np.diagonal(covariance))], [fit.values, fit.stderr], rtol=1e-12)
