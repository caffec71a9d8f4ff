import io
import itertools

import numpy as np
import pytest

import leastwise as lw
import workloads

pytestmark = pytest.mark.usefixtures("pyplot")

X = np.arange(1.0, 9)
WOBBLE = 0.1 * np.array([1, -1, -1, 1, 1, -1, -1, 1])
Y = 2 * X + 5 + WOBBLE
T_6 = 2.446911851
PUBLIC = {
    "residuals": "line",
    "correlation": "decay",
    "deviates": "series",
    "tilt_shift": "series",
    "budget": "budget",
    "average": "average",
    "rounding": "decay",
    "fit": "line",
    "local": "global",
    "maps": "global",
}


def points(axes):
    return np.vstack([line.get_xydata() for line in axes.lines if line.get_linestyle() == "None"])


def curves(axes):
    return [line.get_xydata().T for line in axes.lines if line.get_linestyle() != "None"]


def bars(collection):
    """Each horizontal bar's middle and half its length."""
    ends = np.array(collection.get_segments())[:, :, 0]
    return ends.mean(axis=1), np.ptp(ends, axis=1) / 2


def overlapping(texts):
    from matplotlib.text import Text

    boxes = [(text.get_text(), Text.get_window_extent(text).padded(-1)) for text in texts]
    return [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)]


def test_every_result_draws_a_plot_with_labelled_axes(result):
    axes = result.plot().axes
    assert any(each.has_data() and (each.get_xlabel() or each.get_ylabel()) for each in axes)


def test_the_maps_draw_on_the_pair_of_axes_that_they_are_given(made, pyplot):
    figure, pair = pyplot.subplots(2)
    assert lw.plots.maps(made("global"), ax=pair) is figure
    assert [axes.has_data() for axes in pair] == [True, True]


@pytest.mark.parametrize("name", [name for name in lw.plots.__all__ if name != "maps"])
def test_a_plot_draws_on_the_axes_that_it_is_given_and_returns_their_figure(name, made, pyplot):
    figure = pyplot.figure(figsize=(5, 3))
    other, axes = figure.subfigures(2)[0].subplots(1, 2)
    assert getattr(lw.plots, name)(made(PUBLIC[name]), ax=axes) is figure
    assert (axes.has_data(), other.has_data()) == (True, False)
    assert list(figure.get_size_inches()) == [5, 3]
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize("name", lw.plots.__all__)
def test_a_plot_refuses_what_it_cannot_draw_and_leaves_no_figure(name, made, pyplot):
    with pytest.raises(lw.InputError, match="This plot takes"):
        getattr(lw.plots, name)(made("batch"))
    with pytest.raises(lw.InputError, match="ax must be"):
        getattr(lw.plots, name)(made(PUBLIC[name]), ax="left")
    assert pyplot.get_fignums() == []


def test_the_plot_of_a_line_has_the_textbook_band_and_the_residuals(made):
    top, bottom = made("line").plot().axes
    ((x, y),) = curves(top)
    np.testing.assert_allclose(points(top), np.column_stack([X, Y]))
    np.testing.assert_allclose(y, 2 * x + 5)
    x, y = top.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(abs(y - 2 * x - 5), T_6 * np.sqrt(0.08 / 6 * (1 / 8 + (x - 4.5) ** 2 / 42)))
    np.testing.assert_allclose(points(bottom), np.column_stack([X, WOBBLE]))


def test_residuals_with_widely_different_errors_are_divided_by_them():
    sigma = np.array([0.1, 5, 5, 0.1, 0.1, 5, 5, 0.1])
    (axes,) = lw.plots.residuals(lw.fit("a*x", X, 2 * X + WOBBLE, sigma=sigma, fixed={"a": 2})).axes
    np.testing.assert_allclose(points(axes)[:, 1], WOBBLE / sigma)
    assert axes.get_ylabel() == "residual / sigma"


def test_a_fit_is_plotted_against_a_chosen_variable_without_its_missing_rows():
    fit = lw.fit("a*u + b*v", {"u": X, "v": X**2}, np.where(X == 3, np.nan, Y), missing="drop")
    assert fit.plot().axes[1].get_xlabel() == "calculated"
    np.testing.assert_array_equal(points(fit.plot(x="v").axes[1])[:, 0], X[X != 3] ** 2)
    np.testing.assert_array_equal(points(fit.plot(x=1 / X).axes[1])[:, 0], 1 / X[X != 3])
    with pytest.raises(lw.InputError, match="'w' is not a variable"):
        fit.plot(x="w")


def test_a_model_that_cannot_predict_between_its_points_is_drawn_through_them():
    ((x, y),) = curves(lw.fit(lambda x, a, b: a * (x - x.mean()) + b, X[::-1], Y[::-1]).plot().axes[0])
    np.testing.assert_allclose([x, y], [X, 2 * X + 5])


def test_a_joint_fit_has_a_curve_for_each_label_or_for_the_one_chosen():
    model = lw.Joint(["up"] * 8 + ["down"] * 8, {"up": "b + a*x", "down": "b - a*x"})
    fit = lw.fit(model, np.tile(X, 2), np.concatenate([Y, 10 - Y]))
    (x, up), (_, down) = curves(fit.plot().axes[0])
    np.testing.assert_allclose([up, down], [5 + 2 * x, 5 - 2 * x], atol=1e-12)
    np.testing.assert_allclose(points(fit.plot(label="down").axes[0])[:, 1], 10 - Y)
    with pytest.raises(lw.InputError, match="Did you mean 'down'"):
        fit.plot(label="dwn")


def test_a_million_points_make_a_small_file_that_loses_neither_a_narrow_peak_nor_an_outlier():
    x = np.linspace(0, 1, 1_000_000)
    y = 10 * np.exp(-(((x - 0.30123) / 1e-5) ** 2)) + np.random.default_rng(0).normal(0, 0.1, x.size)
    y[900_000] = -20
    figure = lw.fit("h*exp(-((x - 0.30123)/1e-5)^2)", x, y).plot()
    assert curves(figure.axes[0])[0][1].max() == pytest.approx(10, abs=0.2)
    counts = figure.axes[1].collections[0].get_array()
    assert (counts.sum(), counts[0].sum()) == (1_000_000, 1)
    figure.savefig(stream := io.BytesIO(), format="pdf")
    assert stream.tell() < 300_000


def test_the_correlation_matrix_leaves_out_fixed_parameters():
    axes = lw.plots.correlation(lw.fit("c*x^2 + a*x + b", X, Y, fixed={"c": 0})).axes[0]
    expected = -X.mean() / np.sqrt(np.mean(X**2))
    np.testing.assert_allclose(axes.images[0].get_array(), [[1, expected], [expected, 1]])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]


def test_deviates_are_drawn_where_the_series_were_shifted_and_tilted():
    shifts, tilts = np.array([[1, -3, 2], [0.2, 0.1, -0.3]])
    y = (Y + shifts[:, None] + tilts[:, None] * (X - 4.5)).ravel()
    found = lw.deviates(lw.fit("a*x + b", np.tile(X, 3), y), np.repeat(list("PQR"), 8))
    lines = curves(lw.plots.deviates(found).axes[0])[:3]
    np.testing.assert_allclose([y for _, y in lines], shifts[:, None] + tilts[:, None] * [-3.5, 3.5])
    marks = {text.get_text(): text.xy for text in lw.plots.tilt_shift(found).axes[0].texts}
    np.testing.assert_allclose([marks[name] for name in "PQR"], np.column_stack([shifts, tilts * X.std()]))


def test_29_series_are_all_named_and_no_name_hides_another():
    kcl = workloads.vapour()
    noise = lw.Series(kcl.series, 1000 / kcl.x, *kcl.own, method="ml")
    fit = lw.fit(lw.Joint(kcl.method, kcl.models), kcl.x, kcl.y, start=kcl.start, noise=noise)
    places = {
        lw.plots.tilt_shift: lambda axes: axes.texts,
        lw.plots.deviates: lambda axes: axes.get_xticklabels(),
        lw.plots.fit: lambda axes: axes.artists[0].texts,
    }
    for plot, names in places.items():
        figure = plot(fit)
        figure.draw_without_rendering()
        texts = names(figure.axes[0])
        assert sorted(text.get_text() for text in texts) == sorted(set(kcl.series))
        assert overlapping(texts) == []
        assert all(figure.bbox.contains(*text.get_window_extent().max) for text in texts)
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines[:29]}) == 29


def test_of_very_many_series_those_that_stand_out_are_named():
    problem = workloads.lines(500, 4)
    y = problem.y + 300 * (problem.series == 321)
    found = lw.deviates(lw.fit("a + b*x", problem.x, y), problem.series)
    for names in (found.plot().axes[0].get_xticklabels(), lw.plots.tilt_shift(found).axes[0].texts):
        assert len(names) <= 40
        assert "321" in [name.get_text() for name in names]


def test_a_budgets_bars_are_the_stated_and_the_adjusted_deviations():
    # Chi-squared is 8 for 2 degrees of freedom, so the Birge ratio is 2.
    budget = lw.Budget(lw.Independent(0.5), method="birge")
    stated, adjusted = lw.plots.budget(lw.fit("m", None, [9, 10, 11], noise=budget)).axes[0].collections
    np.testing.assert_allclose([bars(stated), bars(adjusted)], [[[9, 10, 11], [0.5] * 3], [[9, 10, 11], [1] * 3]])
    _, adjusted = lw.plots.budget(lw.fit("a*x + b", X, Y, noise=budget)).axes[0].collections
    np.testing.assert_allclose(bars(adjusted), [WOBBLE / 0.5, [np.sqrt(0.08 / 6) / 0.5] * 8])


def test_the_plot_of_an_average_has_each_models_interval(made):
    average = made("average")
    axes = average.plot().axes[0]
    expected = [(fit["b"].value, fit["b"].uncertainty_95) for fit in average.fits]
    np.testing.assert_allclose(np.transpose(bars(axes.collections[0])), expected)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["line", "parabola", "power"]
    assert axes.lines[0].get_xdata()[0] == average.value


def test_the_plot_of_rounding_has_each_roundings_digits_and_dse(made):
    fit = made("decay")
    line, star, _ = fit.rounding_table([3, 2]).plot().axes[0].lines
    roundings = [fit.round("uncertainty", digit=2), fit.round("uncertainty", digit=3), fit.round()]
    np.testing.assert_allclose([*line.get_xydata(), *star.get_xydata()], [(r.digits, r.dse) for r in roundings])


def test_labels_stay_text_in_plots(awkward, pyplot):
    from xml.etree import ElementTree

    result, labels = awkward
    plot = lw.plots.correlation if getattr(result, "names", None) == labels else type(result).plot
    with pyplot.rc_context({"svg.fonttype": "none"}):
        plot(result).savefig(stream := io.BytesIO(), format="svg")
    assert set(labels[:3]) <= set(ElementTree.fromstring(stream.getvalue()).itertext())
