import tracemalloc

import numpy as np
import pytest

import leastwise as lw
import untuned
import workloads


@pytest.fixture(scope="module")
def peaks():
    # More than the first block and a job of the core, and no multiple of a vector.
    return workloads.peaks(531)


def assert_equals_loop(fits, single, indices=None):
    for index in np.ndindex(fits.shape) if indices is None else indices:
        fit = single(index)
        assert (fits.status[index], fits.dof[index]) == (fit.status, fit.dof)
        assert (abs(fits.values[index] - fit.values) <= 1e-7 * fit.stderr).all()
        np.testing.assert_allclose([*fits.stderr[index], fits.chi2[index]], [*fit.stderr, fit.chi2], rtol=1e-7)
        assert fits.iterations[index] == fit.iterations


@pytest.mark.parametrize(
    "options",
    [
        {"start": [100, 32, 5, 10]},
        {"start": [30, 25, 12, 0]},
        {"start": {"centre": 31, "width": 4}},
        {"start": {"centre": 31, "width": 4}, "fixed": {"offset": 10}, "sigma": np.linspace(1, 3, 64)},
        {"start": [100, 32, 5, 10], "sigma": 2, "absolute": True, "bounds": {"width": (4.5, 5.5), "height": (0, 110)}},
        {"start": [100, 32, 5, 10], "tolerance": "sensitivity"},
    ],
    ids=["near", "far", "partial start", "fixed and weighted", "bounded", "sensitivity"],
)
def test_a_batch_equals_a_loop_of_single_fits(peaks, options, vector_level):
    fits, model = lw.fit_many(peaks.model, peaks.x, peaks.y, **options), lw.Model(peaks.model)
    assert fits.converged.all()
    assert_equals_loop(fits, lambda k: lw.fit(model, peaks.x, peaks.y[k], **{"tolerance": 1e-3} | options))


@pytest.mark.parametrize("name", untuned.BATCHES)
@pytest.mark.parametrize("points", [None, 13])
def test_other_models_and_lengths_equal_a_loop_too(name, points, vector_level):
    problem = untuned.BATCHES[name](19)
    rows = np.linspace(3, len(problem.x) - 1, points).astype(int) if points and name != "lorentzians" else slice(None)
    x, y = problem.x[rows], problem.y[:, rows]
    fits = lw.fit_many(problem.model, x, y, start=problem.start)
    assert_equals_loop(fits, lambda k: lw.fit(problem.model, x, y[k], start=problem.start, tolerance=1e-3))


def test_a_tight_tolerance_gives_the_single_fits_default(peaks):
    fits = lw.fit_many(peaks.model, peaks.x, peaks.y[:40], start=peaks.start, tolerance=1e-8)
    singles = [lw.fit(peaks.model, peaks.x, y, start=peaks.start).values for y in peaks.y[:40]]
    assert (abs(fits.values - singles) < 1e-8 * fits.stderr).all()


@pytest.mark.parametrize("model", [workloads.peak, lambda x, h, c, w, o: workloads.peak(x, h, float(c), w, o)])
def test_everything_may_differ_from_fit_to_fit(peaks, model):
    rng, count = np.random.default_rng(0), len(peaks.y) if model is workloads.peak else 9
    y, names = peaks.y[:count], lw.Model(model).names
    x, sigma = peaks.x + rng.uniform(-1, 1, (count, 1)), rng.uniform(1, 3, y.shape)
    start, level = peaks.truth[:count] * rng.uniform(0.95, 1, (count, 4)), peaks.truth[:count, 3]
    highest = peaks.truth[:count, 0] + rng.uniform(0, 1, count)

    def options(k):
        settings = {"bounds": {names[0]: (0, highest[k])}, "fixed": {names[3]: level[k]}}
        return {"x": x[k], "y": y[k], "sigma": sigma[k], "start": start[k], "tolerance": 1e-3} | settings

    fits = lw.fit_many(model, **options(slice(None)))
    assert 0 < np.mean(fits.values[:, 0] == highest) < 1
    assert_equals_loop(fits, lambda k: lw.fit(model, **options(k)))


def test_a_fits_bits_do_not_depend_on_its_neighbours(peaks, vector_level):
    y = peaks.y.copy()
    spoilt = np.arange(3, len(y), 7)
    y[spoilt[0::4]], y[spoilt[1::4]], y[spoilt[2::4], 5], y[spoilt[3::4]] = np.nan, 10.0, np.inf, 1e250
    clean, mixed = (lw.fit_many(peaks.model, peaks.x, each, start=peaks.start) for each in (peaks.y, y))
    shifted = lw.fit_many(peaks.model, peaks.x, peaks.y[3:], start=peaks.start)
    for field in ("values", "stderr", "chi2", "status"):
        np.testing.assert_array_equal(*(np.delete(getattr(each, field), spoilt, 0) for each in (mixed, clean)))
        np.testing.assert_array_equal(getattr(shifted, field), getattr(clean, field)[3:])
    assert (mixed.status[spoilt[0::2]] == lw.Status.BAD_DATA).all()
    assert np.isnan(mixed.values[spoilt[0::2]]).all()
    assert not mixed.converged[spoilt[3::4]].any()
    np.testing.assert_allclose(mixed.chi2[spoilt[1::4]], 0, atol=1e-20)


def test_a_bad_sigma_or_start_fails_its_own_fit_alone(peaks):
    sigma, start = np.ones((4, 64)), np.tile(peaks.start, (4, 1))
    sigma[1, 7], start[2, 2], start[3, 0] = 0, 0, np.nan
    fits = lw.fit_many(peaks.model, peaks.x, peaks.y[:4], sigma=sigma, start=start)
    assert list(fits.status) == [lw.Status.CONVERGED, lw.Status.BAD_DATA, lw.Status.BAD_START, lw.Status.BAD_START]


@pytest.mark.parametrize("how", ["drop", "mask"])
def test_each_fit_leaves_out_its_own_missing_points(peaks, how):
    gaps = np.random.default_rng(0).random((20, 64)) < 0.03
    gaps[4, 2:] = True
    y = np.where(gaps, np.nan, peaks.y[:20]) if how == "drop" else np.ma.array(peaks.y[:20], mask=gaps)
    options = {"start": peaks.start, "tolerance": 1e-3, "missing": "drop" if how == "drop" else "raise"}
    fits = lw.fit_many(peaks.model, peaks.x, y, **options)
    assert fits.status[4] == lw.Status.TOO_FEW_POINTS
    assert_equals_loop(fits, lambda k: lw.fit(peaks.model, peaks.x, y[k], **options), np.delete(np.arange(20), 4))


@pytest.mark.parametrize(
    "arrange",
    [
        lambda y: y,
        np.asfortranarray,
        lambda y: np.moveaxis(np.moveaxis(y, -1, 0).copy(), 0, -1),
        lambda y: np.repeat(y, 2, axis=1)[:, ::2],
        lambda y: y.astype(np.float32),
        lambda y: y.astype(">i2"),
        lambda y: y.tolist(),
    ],
)
def test_any_shape_order_and_type_gives_the_same_fits(peaks, arrange):
    y = peaks.y[:60].round()
    flat = lw.fit_many(peaks.model, peaks.x, y, start=peaks.start)
    fits = lw.fit_many(peaks.model, peaks.x, arrange(y.reshape(3, 4, 5, 64)), start=peaks.start)
    np.testing.assert_array_equal(fits.values, flat.values.reshape(3, 4, 5, 4))
    assert fits["width"].stderr[2, 1, 4] == flat.stderr[49, 2]
    assert fits.at(2, 1, 4).chi2 == pytest.approx(flat.chi2[49], rel=1e-10)


def test_an_empty_batch_and_a_batch_of_no_dimensions_have_their_shapes(peaks):
    assert lw.fit_many(peaks.model, peaks.x, peaks.y[:0], start=peaks.start).values.shape == (0, 4)
    assert lw.fit_many(peaks.model, peaks.x, peaks.y[0], start=peaks.start).values.shape == (4,)


def test_a_narrow_stack_is_not_widened_whole(peaks):
    y = np.tile(peaks.y.astype(np.float32), (200, 1))
    tracemalloc.start()
    lw.fit_many(peaks.model, peaks.x, y, start=peaks.start, threads=1)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < y.nbytes


def test_spots_in_two_variables_recover_their_truth_within_their_errors():
    problem = workloads.spots(2000)
    fits = lw.fit_many(problem.model, problem.x, problem.y, start=problem.start)
    covered = np.mean(abs(fits.values - problem.truth) < fits.uncertainty_95, axis=0)
    np.testing.assert_allclose(covered, 0.95, atol=0.02)


@pytest.mark.parametrize(
    "options",
    [{}, {"fixed": {"height": 100}}, {"loss": "huber"}, {"noise": lw.Series(np.arange(64) % 8, tilt=None)}],
    ids=["plain", "fixed", "robust", "series"],
)
@pytest.mark.parametrize("quantity", ["height*width*sqrt(2*pi)", lambda centre, width: centre + np.log(width)])
def test_a_batchs_covariances_and_derived_quantities_are_each_fits_own(peaks, options, quantity):
    y = peaks.y[:10].reshape(2, 5, 64).copy()
    y[1, 1] = np.nan
    fits = lw.fit_many(peaks.model, peaks.x, y, start=peaks.start, **options)
    derived = fits.derive(quantity)
    assert np.isnan([derived.value[1, 1], derived.stderr[1, 1]]).all()
    for index in [(0, 0), (1, 4)]:
        fit = fits.at(index)
        own = fit.derive(quantity)
        assert (abs(fits.covariance[index] - fit.covariance) <= 1e-7 * np.outer(fit.stderr, fit.stderr)).all()
        found = derived.value[index], derived.stderr[index], derived.uncertainty_95[index]
        assert found == pytest.approx((own.value, own.stderr, own.uncertainty_95), rel=1e-7)


def test_a_quantity_of_an_undetermined_parameter_has_an_infinite_error(peaks):
    fits = lw.fit_many("(a + c)*x + b", peaks.x, peaks.y[:2])
    np.testing.assert_array_equal(fits.derive("2*a").stderr, np.inf)
    np.testing.assert_allclose(fits.derive("2*b").stderr, 2 * fits["b"].stderr)


def test_what_reads_the_data_again_notices_that_they_have_changed(peaks):
    y = peaks.y[:3].copy()
    fits = lw.fit_many(peaks.model, peaks.x, y, start=peaks.start)
    y *= 2
    for use in (lambda: fits.at(1), lambda: fits.derive("height"), lambda: fits.covariance):
        with pytest.raises(lw.InputError, match="have been changed"):
            use()


def test_a_quantity_that_does_not_compile_is_sent_to_the_single_fits(peaks):
    fits = lw.fit_many(peaks.model, peaks.x, peaks.y[:3], start=peaks.start)
    with pytest.raises(lw.InputError, match=r"fits.at\(index\).derive"):
        fits.derive(lambda width: float(width))


WILD = [0.0, -0.0, 1.0, -1.0, 1e-310, 1e-170, 1e170, 1e308, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize(
    "formula", ["a*exp(-b*x)", "a*x^b", "a/(1 + b*x) + c", "where(x < b, a, c*log(x))", "sqrt(a*x) + sin(b*x)", "a*b*x"]
)
def test_wild_numbers_never_pass_for_a_fit_and_fare_as_in_single_fits(formula, vector_level):
    rng, model = np.random.default_rng(0), lw.Model(formula)

    def spoilt(array, share):
        return np.where(rng.random(array.shape) < share, rng.choice(WILD, array.shape), array)

    x, sigma = np.tile(np.linspace(0, 3, 9), (150, 1)), np.ones((150, 9))
    y = rng.normal(model(x[0], *[1.5] * len(model.names)), 0.05, x.shape)
    start = spoilt(rng.uniform(1, 2, (150, len(model.names))), 0.05)
    x, y, sigma = (spoilt(each, 0.02) for each in (x, y, sigma))
    fits = lw.fit_many(model, x, y, sigma=sigma, start=start)
    assert 30 < fits.converged.sum() < 150
    assert np.isfinite(fits.values[fits.converged]).all()
    assert np.isfinite(fits.chi2[fits.converged]).all()
    assert not np.isnan(fits.stderr[fits.converged]).any()
    for k in np.flatnonzero(fits.status >= lw.Status.BAD_START):
        with pytest.raises(lw.InputError):
            lw.fit(model, x[k], y[k], sigma=sigma[k], start=start[k])
    for k in np.flatnonzero(fits.converged):
        single = lw.fit(model, x[k], y[k], sigma=sigma[k], start=start[k], tolerance=1e-3)
        assert single.chi2 == pytest.approx(fits.chi2[k], rel=1e-6)
