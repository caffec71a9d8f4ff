"""`by=` and `axis=`. All data are simulated, and numpy's polyfit or a single fit gives the expected values."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import leastwise as lw
from leastwise import _core

LINE = "a*t + b"


def long_table(lengths, seed=0):
    """Its rows are shuffled."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(np.arange(len(lengths)), lengths))
    t, error = rng.uniform(0, 5, len(codes)), rng.uniform(0.1, 0.3, len(codes))
    signal = rng.normal((1 + codes) * t + 2, error)
    return pd.DataFrame({"well": [f"W{code}" for code in codes], "t": t, "signal": signal, "error": error})


def by_polyfit(table, label):
    own = table[table.well == label].dropna()
    values, covariance = np.polyfit(own.t, own.signal, 1, w=1 / own.error, cov=True)
    return values, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("lengths", [[9, 5, 30, 5, 12], [8, 8, 8], [7]])
@pytest.mark.parametrize("form", ["table", "arrays", "function", "dict"])
def test_each_label_gets_the_fit_of_its_own_rows(lengths, form):
    table = long_table(lengths)
    if form == "arrays":
        fits = lw.fit_many("a*x + b", table.t.values, table.signal.values, by=table.well, sigma=table.error.values)
    else:
        model = (lambda t, a, b: a * t + b) if form == "function" else LINE
        fits = lw.fit_many(
            model, table.to_dict("list") if form == "dict" else table, "signal", by="well", sigma="error"
        )
    assert fits.labels == tuple(table.well.unique())
    for place, label in enumerate(fits.labels):
        np.testing.assert_allclose((fits.values[place], fits.stderr[place]), by_polyfit(table, label), rtol=1e-8)
        assert fits.at(label).count == (table.well == label).sum() == fits.dof[place] + 2
    again = pickle.loads(pickle.dumps(fits))
    np.testing.assert_allclose(again.derive("2*a").stderr, 2 * fits["a"].stderr)


def test_a_short_or_spoilt_group_fails_alone():
    table = long_table([6, 1, 6, 6])
    table.loc[(table.well == "W2").idxmax(), "signal"] = np.nan
    fits = lw.fit_many(LINE, table, "signal", by="well", sigma="error")
    statuses = fits.to_dataframe().status
    assert (statuses["W1"], statuses["W2"], fits.converged.sum()) == ("too_few_points", "bad_data", 2)
    assert "did not converge" in fits.report()
    fits = lw.fit_many(LINE, table, "signal", by="well", sigma="error", missing="drop")
    np.testing.assert_allclose(fits.values[fits.labels.index("W2")], by_polyfit(table, "W2")[0])


def test_the_core_is_called_for_each_length_and_no_fit_is_padded(monkeypatch):
    table = long_table([4] * 1000 + [5] * 1000 + [20_000])
    calls, solve_many = [], _core.solve_many
    monkeypatch.setattr(_core, "solve_many", lambda *given: calls.append(given[3].y.size) or solve_many(*given))
    tracemalloc.start()
    fits = lw.fit_many(LINE, table, "signal", by="well")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fits.converged.all()
    assert len(calls) < 20
    assert sum(calls) == len(table)
    assert peak < 2001 * 20_000


def test_a_model_whose_points_depend_on_one_another_sees_only_its_own_group():
    table = long_table([6, 9, 9])
    fits = lw.fit_many(lambda t, a, b: a * (t - t.mean()) + b, table, "signal", by="well")
    np.testing.assert_allclose(fits["b"].value, table.groupby("well").signal.mean()[list(fits.labels)], rtol=1e-6)


def test_settings_go_with_the_labels():
    table = long_table([6, 9, 7])
    held = pd.Series({"W2": 3.0, "W1": 2.0, "W0": 1.0})
    for order in (held, held[::-1]):
        fits = lw.fit_many(LINE, table, "signal", by="well", fixed={"b": order}, bounds={"a": (0, order + 5)})
        assert fits.to_dataframe().b.to_dict() == held.to_dict()
    starts = np.arange(6.0).reshape(3, 2)
    fits = lw.fit_many("exp(a*t/9) + b^3", table, "signal", by="well", start=starts + 1, max_iterations=0)
    np.testing.assert_array_equal(fits.values, starts + 1)


def test_labels_are_kept_in_tables_and_reports():
    table = long_table([6, 9, 7]).assign(plate=lambda rows: np.arange(len(rows)) % 2)
    fits = lw.fit_many(LINE, table, "signal", by="well")
    assert (fits.to_dataframe().index.name, tuple(fits.to_dataframe().index)) == ("well", fits.labels)
    assert json.loads(fits.report("json"))["labels"] == list(fits.labels)
    assert all(label in fits.report(form) for label in fits.labels for form in ("text", "markdown", "latex"))
    fits = lw.fit_many("m", table, "signal", by=["plate", "well"])
    means = table.groupby(["plate", "well"]).signal.mean()
    pd.testing.assert_series_equal(fits.to_dataframe().m.sort_index(), means, check_names=False)
    assert fits.at(1, "W2").values[0] == pytest.approx(means[1, "W2"])
    days = pd.to_datetime("2020-01-01") + pd.to_timedelta(table.plate, "D")
    assert json.loads(lw.fit_many("m", None, table.signal, by=days).report("json"))["labels"][1].startswith(
        "2020-01-02"
    )


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "huber"},
        {"sigma": lambda curve: 0.1 + 0.01 * curve},
        {"tied": {"b": "a + 1"}},
        {"sigma": "error", "sigma_x": 0.05},
        {"priors": {"b": (2, 0.1)}, "sigma": 0.2},
        {"noise": lw.Series("run", shift=None, tilt=None)},
    ],
)
def test_groups_take_the_options_of_single_fits(options):
    table = long_table([24, 30, 24]).assign(run=lambda rows: np.where(np.arange(len(rows)) % 3, "p", "q"))
    fits = lw.fit_many(LINE, table, "signal", by="well", tolerance=1e-8, **options)
    for place, label in enumerate(fits.labels):
        alone = lw.fit(LINE, table[table.well == label], "signal", tolerance=1e-8, **options)
        np.testing.assert_allclose((fits.values[place], fits.stderr[place]), (alone.values, alone.stderr), rtol=1e-5)
        if "noise" in options:
            order = [fits.noise.labels.index(each) for each in alone.noise.labels]
            np.testing.assert_allclose(fits.noise.scatter[place, order], alone.noise.scatter, rtol=1e-4)


def test_counts_take_their_trials_from_the_table_or_laid_out_as_y_is():
    table = pd.DataFrame({"well": list("abbab"), "hits": [3, 9, 4, 5, 1], "trials": [10, 20, 12, 30, 8]})
    for trials in ("trials", table.trials.values):
        fits = lw.fit_many("p", table, "hits", by="well", noise=lw.Binomial(trials), start=[0.5])
        np.testing.assert_allclose(fits["p"].value, [8 / 40, 14 / 40], rtol=1e-3)
        assert fits.at("b")["p"].stderr == pytest.approx(np.sqrt(0.35 * 0.65 / 40), rel=1e-3)
    fits = lw.fit_many("m", table, "hits", by="well", noise="poisson")
    np.testing.assert_allclose(fits["m"].value, [4, 14 / 3], rtol=1e-3)
    fits = lw.fit_many("p", None, [[3, 9], [5, 5]], axis=0, noise=lw.Binomial([[10, 20], [30, 20]]), start=[0.5])
    np.testing.assert_allclose(fits["p"].value, [8 / 40, 14 / 40], rtol=1e-3)


def test_convolved_and_binned_models_see_one_group_at_a_time():
    times, rates, response = [np.arange(20.0), np.arange(0, 15, 0.5)], [0.3, 0.6], [0.25, 0.5, 0.25]
    t, labels = np.concatenate(times), np.repeat(["a", "b"], [20, 30])
    y = [np.convolve(np.exp(-k * own), response)[: len(own)] for own, k in zip(times, rates, strict=True)]
    fits = lw.fit_many(lw.models.exponential().convolve(response), t, np.concatenate(y), by=labels)
    np.testing.assert_allclose(fits["rate"].value, rates, rtol=1e-5)
    binned = lw.Binned(lw.models.exponential())
    with pytest.raises(lw.InputError, match="same bins in every group"):
        lw.fit_many(binned, (t, t + 0.5), t, by=labels)
    t, rate = np.tile(times[0], 2), np.repeat(rates, 20)
    y = (np.exp(-rate * t) - np.exp(-rate * (t + 1))) / rate
    fits = lw.fit_many(binned, (t, t + 1), y, by=rate)
    np.testing.assert_allclose(fits["rate"].value, rates, rtol=1e-5)


def test_a_built_in_model_guesses_for_each_group():
    t = np.r_[np.linspace(0, 9, 20), np.linspace(0, 900, 31)]
    y = 4 * np.exp(-t * np.repeat([0.5, 0.004], [20, 31]))
    fits = lw.fit_many(lw.models.exponential(), t, y, by=[7] * 20 + [3] * 31)
    assert fits.labels == (7, 3)
    np.testing.assert_allclose(fits["rate"].value, [0.5, 0.004], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "wel"}, "Did you mean 'well'"),
        ({"by": ["a", "b"]}, "no column 'a'"),
        ({"by": [1, 2]}, "by has 2 entries but y has 11"),
        ({"by": [None] + ["a"] * 10}, r"by\[0\] is missing"),
        ({"by": "well", "axis": 0}, "cannot go with axis"),
        ({"by": "well", "sigma": np.ones(5)}, "each of the 11 rows"),
        ({"by": "well", "cov": np.eye(11)}, "size of one group"),
        ({"by": "well", "cov": np.eye(6)}, "For the label 'W0'"),
        ({"by": "well", "noise": lw.Series([0] * 11)}, "name a column"),
        ({"by": "well", "noise": lw.Series("well")}, "other parameters or variances"),
        ({"by": "well", "fixed": {"a": np.ones(3)}}, "one for each fit"),
    ],
)
def test_a_faulty_long_table_is_explained(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit_many(LINE, long_table([5, 6]), "signal", **options)


T = np.arange(4.0)
#: Square, so that only the values can show a wrong axis.
COLUMNS = np.random.default_rng(1).normal(T[:, None] * [1, 2, 3, 4], 0.1)
FRAME = pd.DataFrame(COLUMNS, index=T, columns=list("pqrs"))


@pytest.mark.parametrize(
    "y", [COLUMNS, FRAME, FRAME.to_dict("list"), xr.DataArray(COLUMNS, {"t": T, "well": list("pqrs")})]
)
def test_axis_0_fits_each_column_and_keeps_its_name(y):
    fits = lw.fit_many("a*x + b", T, y, axis=0)
    np.testing.assert_allclose(fits.values, np.polyfit(T, COLUMNS, 1).T)
    assert fits.labels == (None if y is COLUMNS else tuple("pqrs"))
    assert tuple(fits.to_dataframe().index) == (fits.labels or (0, 1, 2, 3))


def test_x_and_sigma_are_laid_out_as_y_is():
    rng = np.random.default_rng(2)
    x, sigma = rng.uniform(1, 2, (2, 4, 4))
    expected = [np.polyfit(x[:, k], COLUMNS[:, k], 1, w=1 / sigma[:, k]) for k in range(4)]
    shuffled = pd.DataFrame(sigma, index=T, columns=list("pqrs"))[list("srpq")]
    np.testing.assert_allclose(lw.fit_many("a*x + b", x, COLUMNS, sigma=sigma, axis=0).values, expected)
    np.testing.assert_allclose(lw.fit_many("a*x + b", x, FRAME, sigma=shuffled, axis=0).values, expected)


def test_any_axes_of_a_stack_may_be_the_points():
    stack = np.random.default_rng(3).normal(size=(3, 4, 5))
    np.testing.assert_allclose(lw.fit_many("m", None, stack, axis=1)["m"].value, stack.mean(axis=1))
    fits = lw.fit_many("m*x", np.ones((3, 5)), stack, axis=(0, -1))
    np.testing.assert_allclose(fits["m"].value, stack.mean(axis=(0, 2)))


def test_a_frame_of_rows_has_labels_but_its_table_counts_unless_axis_is_given():
    assert lw.fit_many("a*x", T, FRAME.T).labels == tuple("pqrs")
    assert list(lw.fit_many("a*x", T, FRAME.T).to_dataframe().index) == [0, 1, 2, 3]
    assert list(lw.fit_many("a*x", T, FRAME.T, axis=1).to_dataframe().index) == list("pqrs")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"axis": 2}, r"shape \(4, 4\)"), ({"axis": (0, -2)}, "twice"), ({"axis": 0, "ndim": 2}, "tuple of all")],
)
def test_a_faulty_axis_is_explained(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit_many("a*x", T, COLUMNS, **options)
