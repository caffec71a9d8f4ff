"""Singular and half-given matrices, and problems beyond doubles. Advice is followed. The data are simulated."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import leastwise as lw

X = np.linspace(0, 1, 12)
DAY = 2460200.35 + np.linspace(0, 0.25, 80)
MAGNITUDE = 11 - 9 * (DAY - 2460200.46) ** 2 + np.random.default_rng(7).normal(0, 0.005, 80)


def repeats(seed, count=12):
    return 1 + X + np.random.default_rng(seed).normal(0, 0.1, (count, 12))


@pytest.mark.parametrize("seed", range(12))
def test_a_singular_covariance_is_refused_with_its_rank_whatever_the_rounding(seed):
    data = repeats(seed)
    cov = np.cov(data.T)
    for call in (
        lambda: lw.fit("a + b*x", X, data[0], cov=cov),
        lambda: lw.fit_many("a + b*x", X, data, cov=cov),
        lambda: lw.fit("a + b*x", X, data[0], noise=lw.Budget(lw.Pattern(cov))),
    ):
        with pytest.raises(lw.InputError, match="singular: its rank is 11, for 12 data"):
            call()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("rounded", [np.float32, np.vectorize(lambda entry: float(f"{entry:.6g}"))])
def test_a_singular_covariance_that_was_rounded_is_still_found(seed, rounded):
    data = repeats(seed)
    with pytest.raises((lw.InputError, lw.FitWarning), match=r"singular.*rank is 11"):
        lw.fit("a + b*x", X, data[0], cov=rounded(np.cov(data.T)))


def test_masking_the_datum_that_is_named_gives_the_fit_by_the_pseudoinverse():
    centring = np.eye(12) - 1 / 12
    cov, x, y = centring @ np.diag(1 + X) @ centring, centring @ X, centring @ repeats(0)[0]
    with pytest.raises(lw.InputError) as refusal:
        lw.fit("a*x", x, y, cov=cov)
    row = int(re.search(r"mask datum (\d+)", str(refusal.value))[1])
    fit, weights = lw.fit("a*x", x, np.ma.array(y, mask=np.arange(12) == row), cov=cov), np.linalg.pinv(cov, 1e-10) @ x
    assert [fit.values[0], fit.stderr[0]] == pytest.approx([weights @ y / (weights @ x), (weights @ x) ** -0.5])


def test_strong_correlations_and_mixed_sizes_are_not_singular():
    sizes = np.logspace(-12, 12, 12)
    cov = (1e-8 * np.eye(12) + 1) * np.outer(sizes, sizes)
    assert lw.fit("a*x", X * sizes, X * sizes, cov=cov).values == pytest.approx([1])


@pytest.mark.parametrize("half", [np.tril, np.triu])
@pytest.mark.parametrize("common", [0.5, 0.005])
def test_half_a_matrix_is_refused_with_advice_that_restores_it(half, common):
    m = half(np.eye(3) + common)
    with pytest.raises(lw.InputError, match=re.escape("pass m + m.T - np.diag(np.diag(m))")):
        lw.fit("mean", None, [1, 1.1, 0.9], cov=m)
    for whole in (m + m.T - np.diag(np.diag(m)), np.where(m == 0, np.nan, m)):
        assert lw.fit("mean", None, [1, 1.1, 0.9], cov=whole).stderr[0] == pytest.approx(np.sqrt(1 / 3 + common))


@pytest.mark.parametrize(("upper", "is_symmetric"), [(0.312, True), (0.313, True), (0.315, False), (0, False)])
def test_files_and_arrays_have_one_rule_for_symmetry(upper, is_symmetric):
    for read in (
        lambda: lw.read_matrix(io.StringIO(f"1 {upper}\n0.312 1\n")).values,
        lambda: lw.covariance([1, 1], [[1, upper], [0.312, 1]]),
    ):
        if is_symmetric:
            assert read()[0, 1] == pytest.approx((upper + 0.312) / 2)
        else:
            with pytest.raises(lw.InputError, match="symmetric"):
                read()


@pytest.mark.parametrize("model", [lw.models.polynomial(2), lambda x, a, b, c: a + b * x + float(c) * x**2])
def test_a_parabola_in_julian_dates_names_an_origin_that_mends_it(model):
    with pytest.warns(lw.FitWarning) as caught:
        fit = lw.fit(model, DAY, MAGNITUDE)
    origin = float(re.search(r"origin=([\d.]*\d)", str(caught[0].message))[1])
    assert str(caught[0].message) in fit.notes
    right = np.polynomial.Polynomial.fit(DAY, MAGNITUDE, 2)(DAY)
    assert lw.fit(lw.models.polynomial(2, origin=origin), DAY, MAGNITUDE).predict().value == pytest.approx(right)


def test_a_batch_or_a_design_far_from_its_origin_is_warned_of():
    with pytest.warns(lw.FitWarning, match="origin"):
        lw.fit(lw.Linear(np.vander(DAY, 3)), None, MAGNITUDE)
    with pytest.warns(lw.FitWarning, match="origin"):
        lw.fit_many(lw.models.polynomial(2), DAY, [MAGNITUDE] * 3)


def test_a_full_start_does_not_hide_the_limits_of_doubles():
    with pytest.warns(lw.FitWarning, match="origin"):
        lw.fit("a + b*x + c*x^2", DAY, MAGNITUDE, start=[0.0, 0.0, 0.0])
    with pytest.warns(lw.FitWarning, match="Subtract a reference"):
        lw.fit("a*x + b", X, 1e9 + 1e-6 * X, sigma=np.full(12, 1e-8), start=[0.0, 0.0])


def test_a_far_origin_is_not_blamed_where_it_does_no_harm():
    straight = MAGNITUDE + 9 * (DAY - 2460200.46) ** 2
    assert lw.fit("a + b*x", DAY, straight).notes == ()
    assert not any("origin" in note for note in lw.fit("a + c + b*x", DAY, MAGNITUDE).notes)


def test_errors_finer_than_the_spacing_of_doubles_are_warned_of():
    y, sigma = np.full(3, 1.3141592653589793), np.full(3, 8e-18)
    for call in (
        lambda: lw.fit("r", None, y, sigma=sigma),
        lambda: lw.fit("r", None, y, cov=np.diag(sigma**2)),
        lambda: lw.fit("r", None, y, noise=lw.Budget(lw.Independent(sigma))),
        lambda: lw.fit_many("r", None, [y], sigma=sigma),
    ):
        with pytest.warns(lw.FitWarning, match="Subtract a reference"):
            call()
    assert lw.fit("r", None, y, sigma=1e-13).notes == ()


def test_integers_that_doubles_blur_are_warned_of():
    nanoseconds = 1_700_000_000_000_000_000 + 100 * np.arange(12)
    with pytest.warns(lw.FitWarning, match="multiples of 256"):
        lw.fit("a*x", nanoseconds, X)


@pytest.mark.parametrize("options", [{}, {"bounds": (0, 1000)}, {"x_scale": "jac", "method": "trf"}])
def test_curve_fit_is_right_on_data_in_single_precision(options):
    frame = pd.DataFrame({"t": 9 * X, "y": 200 * np.exp(-1.08 * X)}, dtype="float32")
    for f, x in [
        (lambda t, a, k: a * np.exp(-k * t), frame.t),
        (lambda table, a, k: a * np.exp(-k * table["t"]), frame),
        *([] if "x_scale" in options else [(lambda t, a, k: (a * np.exp(-k * t)).astype(np.float32), 9 * X)]),
    ]:
        assert lw.curve_fit(f, x, frame.y, [150, 0.1], **options)[0] == pytest.approx([200, 0.12], rel=1e-4)
