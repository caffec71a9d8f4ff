"""Complex readings. The expected values are those of the real and imaginary parts, stacked by hand."""

import pickle

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import jv

import leastwise as lw

F = np.geomspace(0.05, 1e5, 30)
TRUTH = [10.0, 100.0, 2e-5, 0.87, 50.0]
NAMES = ["series", "transfer", "capacity", "exponent", "warburg"]
FORMULA = "series + 1/(capacity*(2j*pi*x)^exponent + 1/(transfer + warburg/sqrt(2j*pi*x)))"
START = dict(zip(NAMES, TRUTH, strict=True))


def cell(frequency, series, transfer, capacity, exponent, warburg):
    s = 2j * np.pi * frequency
    return series + 1 / (capacity * s**exponent + 1 / (transfer + warburg / np.sqrt(s)))


def called_back(frequency, series, transfer, capacity, exponent, warburg):
    return cell(frequency, series, transfer, capacity, exponent, warburg) * jv(0, 0j * series)


def by_parts(rows, series, transfer, capacity, exponent, warburg):
    frequency, is_imaginary = rows
    z = cell(frequency, series, transfer, capacity, exponent, warburg)
    return np.where(is_imaginary, z.imag, z.real)


def stacked(z):
    return np.concatenate([z.real, z.imag], axis=-1)


CURVE = cell(F, *TRUTH)
SIGMA = 0.01 * abs(CURVE)
ROWS = (np.tile(F, 2), np.repeat([0.0, 1.0], len(F)))


def spectra(*shape):
    parts = np.random.default_rng(0).normal(size=(2, *shape, len(F)))
    return CURVE + SIGMA * (parts[0] + 1j * parts[1])


Z = spectra()


@pytest.mark.parametrize("sigma", [SIGMA, SIGMA * (1 + 3j)])
@pytest.mark.parametrize(("model", "compiles"), [(cell, True), (FORMULA, True), (called_back, False)])
def test_a_spectrum_has_scipys_values_and_errors(model, compiles, sigma):
    fit = lw.fit(model, F, Z, sigma=sigma, start=START)
    both = stacked(sigma) if np.iscomplexobj(sigma) else np.tile(sigma, 2)
    values, covariance = curve_fit(by_parts, ROWS, stacked(Z), TRUTH, both, xtol=1e-14, ftol=1e-14)
    assert [fit[name].value for name in NAMES] == pytest.approx(values, rel=1e-6)
    assert [fit[name].stderr for name in NAMES] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert (fit.model.compiled, fit.dof) == (compiles, 55)
    np.testing.assert_allclose(fit.residuals, Z - cell(F, *values), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "by_hand"),
    [
        ({"sigma": SIGMA, "loss": "huber"}, {"sigma": np.tile(SIGMA, 2), "loss": "huber"}),
        ({"cov": np.diag(SIGMA**2)}, {"sigma": np.tile(SIGMA, 2), "absolute": True}),
        ({"cov": np.kron([[1, 0.5], [0.5, 1]], np.diag(SIGMA**2))},) * 2,
        ({"priors": {"series": (10, 0.01)}, "bounds": {"exponent": (0, 0.86)}, "start": START | {"exponent": 0.8}},)
        * 2,
        (
            {"noise": lw.Budget(lw.Independent(SIGMA), lw.Common(0.1))},
            {"noise": lw.Budget(lw.Independent(np.tile(SIGMA, 2)), lw.Common(0.1))},
        ),
        (
            {"noise": lw.Series(F > 50, shift=None, tilt=None)},
            {"noise": lw.Series(np.tile(F > 50, 2), shift=None, tilt=None)},
        ),
    ],
)
def test_every_noise_model_treats_the_parts_as_rows(options, by_hand):
    fit = lw.fit(cell, F, Z, **{"start": START} | options)
    expected = lw.fit(by_parts, ROWS, stacked(Z), **{"start": START} | by_hand)
    assert fit.values == pytest.approx(expected.values, rel=1e-6)
    assert fit.stderr == pytest.approx(expected.stderr, rel=1e-5)
    assert f"{fit['series']}" in fit.report()


@pytest.mark.parametrize("model", [cell, called_back])
def test_a_reading_that_lacks_one_part_is_missing(model):
    z, kept = Z.copy(), np.arange(len(F)) != 4
    z[4] = np.nan
    with pytest.raises(lw.InputError, match=r"y\[4\] is NaN"):
        lw.fit(model, F, z, start=START)
    expected = lw.fit(model, F[kept], Z[kept], start=START)
    for x, y in [(F, z), (F, np.ma.array(Z, mask=~kept)), (np.where(kept, F, np.nan), Z)]:
        fit = lw.fit(model, x, y, start=START, missing="drop")
        assert (fit.dof, fit.values) == (expected.dof, pytest.approx(expected.values, rel=1e-6))
        assert np.isnan(fit.residuals).tolist() == (~kept).tolist()


@pytest.mark.parametrize("model", [cell, called_back])
def test_a_prediction_has_an_error_for_each_part(model):
    new = np.array([0.2, 30.0, 4e3])
    predicted = lw.fit(model, F, Z, sigma=SIGMA, start=START).predict(new)
    by_hand = lw.fit(by_parts, ROWS, stacked(Z), sigma=np.tile(SIGMA, 2), start=START)
    expected = by_hand.predict((np.tile(new, 2), np.repeat([0, 1], 3)))
    assert stacked(predicted.value) == pytest.approx(expected.value, rel=1e-6)
    assert stacked(predicted.stderr) == pytest.approx(expected.stderr, rel=1e-4)
    assert stacked(predicted.interval()[1]) == pytest.approx(expected.interval()[1], rel=1e-6)
    np.testing.assert_allclose(predicted.covariance, expected.covariance, rtol=1e-3)
    assert predicted[1].imag.stderr == pytest.approx(expected.stderr[4], rel=1e-4)
    assert str(predicted[1]) == f"({expected[1]}) + ({expected[4]})j"


@pytest.mark.parametrize("loss", [None, "soft_l1"])
@pytest.mark.parametrize("model", [cell, called_back])
def test_each_spectrum_of_a_batch_is_the_single_fit(model, loss):
    z = spectra(11).astype(np.complex64)
    z[3, 7] = np.nan
    options = {"start": START, "missing": "drop", "tolerance": 1e-6, "loss": loss}
    frequencies = F * np.linspace(1, 1.01, 11)[:, None] if model is cell else F
    fits = lw.fit_many(model, frequencies, z, sigma=0.01 * abs(z) * (1 + 2j), **options)
    for place in (0, 3, 10):
        x = np.broadcast_to(frequencies, z.shape)[place]
        single = lw.fit(model, x, z[place], sigma=0.01 * abs(z[place]) * (1 + 2j), **options)
        assert fits.values[place] == pytest.approx(single.values, rel=1e-6)
        assert fits.stderr[place] == pytest.approx(single.stderr, rel=1e-4)
        assert pickle.loads(pickle.dumps(fits)).at(place).dof == fits.dof[place] == single.dof


def test_a_cube_of_spectra_is_fitted_along_its_frequencies():
    xr = pytest.importorskip("xarray")
    cube = xr.DataArray(spectra(3), dims=("place", "frequency"), coords={"frequency": F})
    result = lw.fit_xarray(cell, cube.chunk(place=2), "frequency", sigma=abs(cube), start=START, tolerance=1e-7)
    assert float(result.series[2]) == pytest.approx(lw.fit(cell, F, cube[2], sigma=abs(cube[2]), start=START).values[0])


def test_spectra_share_parameters_in_a_joint_model():
    z, labels = spectra(2).ravel(), np.repeat(["a", "b"], len(F))
    fit = lw.fit(lw.Joint(labels, cell, local="series"), np.tile(F, 2), z, start=START)
    rows = (np.tile(F, 4), np.repeat([0.0, 1.0], 2 * len(F)))
    expected = lw.fit(lw.Joint(np.tile(labels, 2), by_parts, local="series"), rows, stacked(z), start=START)
    assert fit.values == pytest.approx(expected.values, rel=1e-6)
    assert fit.predict(F, labels="b").value == pytest.approx(fit.predict().value[len(F) :])


def test_several_responses_may_be_complex():
    def both(frequency, resistance, tau):
        z = resistance / (1 + 1j * frequency * tau)
        return z, 1 - z / resistance

    y = np.array(both(F, 2.0, 0.1))
    fit = lw.fit(both, F, y + 1e-9 * spectra(2), start=[1.5, 0.2])
    assert fit.model.compiled
    np.testing.assert_allclose(fit.predict(F[:4]).value, y[:, :4], atol=1e-6)


def test_a_saved_fit_predicts_without_its_function(tmp_path):
    fit = lw.fit(cell, F, Z, sigma=SIGMA * (1 + 2j), start=START)
    fit.save(tmp_path / "fit.json")
    loaded = lw.load(tmp_path / "fit.json")
    np.testing.assert_allclose(loaded.predict([3.0]).value, cell(np.array([3.0]), *fit.values), rtol=1e-13)
    np.testing.assert_allclose(loaded.model(F, *TRUTH), CURVE, rtol=1e-13)
    assert loaded.refit(series=10).chi2 == pytest.approx(fit.refit(series=10).chi2)


def test_the_bootstrap_and_the_profile_agree_with_the_linear_errors():
    fit = lw.fit(cell, F, Z, sigma=SIGMA, start=START)
    assert fit.bootstrap(300).stderr == pytest.approx(fit.stderr, rel=0.2)
    assert fit.profile("series")["series"] == pytest.approx(fit["series"].interval(), rel=1e-3)


@pytest.mark.parametrize("model", [cell, FORMULA, called_back])
def test_a_model_is_called_and_simulated_in_complex_numbers(model):
    np.testing.assert_allclose(lw.Model(model)(F, **START), CURVE, rtol=1e-13)
    assert lw.Model(model)(F[0], **START) == pytest.approx(CURVE[0])
    drawn = lw.simulate(model, F, START, sigma=SIGMA * (1 + 3j), size=200, seed=1)
    scatter = (drawn - CURVE) / SIGMA
    assert [scatter.real.std(), scatter.imag.std()] == pytest.approx([1, 3], rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Z.real}, "The model is complex, but y is real"),
        ({"y": Z.real, "model": FORMULA}, "The model is complex, but y is real"),
        ({"y": Z.real, "model": called_back}, "The model is complex, but y is real"),
        ({"model": "a + j*x", "start": None}, "y is complex, but the model is real.*1j"),
        ({"x": 2j * F}, "x is complex"),
        ({"sigma": SIGMA + 0j}, r"sigma\[0\].imag is 0"),
        ({"sigma": SIGMA[:5]}, r"sigma has shape \(5,\)"),
        ({"sigma": SIGMA, "sigma_x": 0.01 * F}, "share each x"),
        ({"y": spectra(3)}, "use fit_many"),
        ({"model": "floor(a + 1j*x)", "start": None}, "calls floor on complex numbers"),
    ],
)
def test_what_cannot_go_with_complex_data_is_named(change, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**{"model": cell, "x": F, "y": Z, "start": START} | change)


def test_a_derived_quantity_may_pass_through_complex_numbers_but_not_end_there():
    fit = lw.fit(cell, F, Z, start=START)
    assert fit.derive("abs(series + 1j*transfer)").stderr == pytest.approx(fit.derive("hypot(series, transfer)").stderr)
    with pytest.raises(lw.InputError, match="its value is complex"):
        fit.derive("series + 2j")
