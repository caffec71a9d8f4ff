"""Losses, priors and errors in x whose errors could be far from what they claim. All data are simulated."""

import numpy as np
import pytest

import leastwise as lw


def coverage(estimate, truth):
    return np.mean(abs(estimate.value - truth) <= estimate.uncertainty_95)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_robust_scale_survives_tied_readings(loss):
    """Least squares gives 10.133(22)."""
    assert 0.01 < lw.fit("m", None, [10.1] * 7 + [10.2] * 3 + [10.0, 10.3], loss=loss)["m"].stderr < 0.05


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_robust_scale_far_below_the_scatter_is_flagged(loss, watched):
    x = np.linspace(0, 10, 30)
    y = 1 + 2 * x + np.random.default_rng(0).normal(0, 100, 30)
    assert "loss_scale" in watched(lambda: lw.fit("a + b*x", x, y, loss=loss, loss_scale=1))[1]


def test_robust_errors_do_not_count_a_rejected_point():
    rng, x = np.random.default_rng(0), np.r_[np.linspace(1, 10, 14), 30]
    y = 1 + 2 * x + rng.normal(size=(600, 15)) + 50 * (x == 30) * rng.choice([-1, 1], (600, 1))
    assert coverage(lw.fit_many("a + b*x", x, y, loss="cauchy", start={"a": 1, "b": 2})["b"], 2) > 0.88


def test_priors_that_say_nothing_change_nothing():
    x, y, model = np.linspace(0, 4, 5), [1.2, 2.9, 8.1, 10.2, 17.9], "a + b*x + c*x^2"
    for noise in (None, lw.Budget(lw.Independent(np.ones(5), dof=5), method="birge")):
        plain, vague = (lw.fit(model, x, y, noise=noise, priors=p) for p in (None, dict.fromkeys("abc", (0, 1e6))))
        assert vague.uncertainty_95 == pytest.approx(plain.uncertainty_95, rel=1e-3)


def test_priors_in_conflict_with_the_data_are_flagged(watched):
    """The data alone give b = 1.99(5)."""
    x = np.linspace(0, 1, 10)
    y = 1 + 2 * x + np.random.default_rng(0).normal(0, 0.1, 10)
    assert "prior" in watched(lambda: lw.fit("a + b*x", x, y, sigma=0.1, priors={"b": (10, 0.1)}))[1]


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
@pytest.mark.parametrize("cast", [float, lambda top: top], ids=["called back", "compiled"])
def test_errors_in_x_do_not_depend_on_the_unit(unit, cast):
    rng, true = np.random.default_rng(0), np.linspace(0.5, 8, 20)
    x, y = rng.normal(true, 0.3), rng.normal(10 * (1 - np.exp(-true / 2)), 0.3)

    def growth(x, top, length):
        return cast(top) * (1 - np.exp(-x / length))

    fit = lw.fit(growth, x * unit, y * unit, sigma=1, sigma_x=1, start=[10 * unit, 2 * unit])
    assert fit.values / unit == pytest.approx([10.27398, 2.19286], abs=2e-5)


def test_errors_in_x_find_the_nearer_branch():
    cubic, shifts = lambda x, a, b, c: a + b * x + c * x**3, np.linspace(-2, 2, 8001)[:, None]
    for seed in range(30):
        rng, true = np.random.default_rng(seed), np.linspace(-3, 3, 50)
        x, y = rng.normal(true, 0.3), rng.normal(cubic(true, 1, 9, -5), 1.5)
        fit = lw.fit(cubic, x, y, sigma=1.5, sigma_x=0.3, start=[1, 9, -5])
        assert (
            fit.chi2
            < (((y - cubic(x + shifts, *fit.values)) / 1.5) ** 2 + (shifts / 0.3) ** 2).min(axis=0).sum() + 0.01
        )


@pytest.mark.parametrize("sigma", [1e-12, 0])
def test_errors_in_x_alone(sigma):
    """With y exact, this is the regression of x on y."""
    true = np.linspace(1, 10, 12)
    x, y = np.random.default_rng(0).normal(true, 0.1), 2 * true + 1
    right = lw.fit("(x - b)/a", y, x, sigma=0.1, absolute=True, start={"a": 2, "b": 1})
    fit = lw.fit("b + a*x", x, y, sigma=sigma, sigma_x=0.1, absolute=True)
    assert [*fit.values, *fit.stderr] == pytest.approx([*right.values, *right.stderr], rel=1e-4)


def test_a_wild_fill_value_does_not_raise_the_robust_scale():
    y = np.random.default_rng(0).normal(10, 1, 40)
    mild, wild = (lw.fit("m", None, np.append(y, outlier), loss="huber") for outlier in (1e3, 9.97e36))
    assert [*wild.values, *wild.stderr] == pytest.approx([*mild.values, *mild.stderr], rel=1e-5)


def test_tied_readings_keep_their_error_in_a_batch_a_profile_and_a_saved_file(tmp_path):
    y = np.array([0.0] * 8 + [1, 1, -1, 2])
    fit = lw.fit("m", None, y, loss="huber")
    fit.save(tmp_path / "fit.json")
    assert 0.1 < fit["m"].stderr < 0.5
    assert lw.fit_many("m", None, [y, y], loss="huber").stderr[0] == pytest.approx(fit.stderr)
    assert lw.load(tmp_path / "fit.json").profile()["m"] == pytest.approx(fit["m"].interval())


def test_a_prior_that_agrees_with_the_data_is_seldom_flagged(watched):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 6)

    def is_flagged():
        y, prior = rng.normal(1 + 2 * x, 0.1), (rng.normal(2, 0.1), 0.1)
        return "conflict" in watched(lambda: lw.fit("a + b*x", x, y, priors={"b": prior}))[1]

    assert sum(is_flagged() for _ in range(500)) <= 3


def test_an_exact_y_needs_an_error_in_x():
    with pytest.raises(lw.InputError, match=r"sigma\[1\] is 0.*or zero where sigma_x is not"):
        lw.fit("a + b*x", [1, 2, 3], [2, 4, 7], sigma=0, sigma_x=[0.1, 0, 0.1])
