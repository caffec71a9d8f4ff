import copy
import datetime
import decimal
import json
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import leastwise as lw
from saving import kinds
from saving.kinds import DECAY, KINDS, LABELS, PERMANENT, SHIFTED, SIGMA, START, X, Y, observe

each_kind = pytest.mark.parametrize("name", KINDS)
WHOLE = [name for name in KINDS if not name.startswith("callback")]


@cache
def original(name):
    return KINDS[name].make()


@pytest.fixture
def reloaded(tmp_path):
    def reload(fit, **options):
        fit.save(tmp_path / "fit.json")
        return lw.load(tmp_path / "fit.json", **options)

    return reload


def assert_close(actual, expected, tolerance):
    assert (actual["names"], actual["rounded"]) == (expected["names"], expected["rounded"])
    assert actual["numbers"].keys() == expected["numbers"].keys()
    for key, values in expected["numbers"].items():
        np.testing.assert_allclose(actual["numbers"][key], values, rtol=tolerance, atol=tolerance * 1e-6, err_msg=key)


@each_kind
def test_a_loaded_fit_gives_the_numbers_of_the_original(name, reloaded):
    fit = original(name)
    assert_close(observe(reloaded(fit), name), observe(fit, name), 0)


@pytest.mark.parametrize("name", WHOLE)
def test_a_loaded_fit_reports_as_the_original(name, reloaded):
    fit, loaded = original(name), reloaded(original(name))
    for form in ("text", "markdown", "latex", "json"):
        assert loaded.report(form) == fit.report(form)


@each_kind
def test_save_load_save_gives_the_same_bytes(name, tmp_path):
    original(name).save(tmp_path / "first")
    loaded = lw.load(tmp_path / "first")
    for again in (loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded)):
        again.save(tmp_path / "second")
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


@each_kind
def test_a_version_1_file_gives_what_its_fit_gave(name, vector_level):
    expected = json.loads((PERMANENT / f"{name}.expected").read_text())
    assert_close(observe(lw.load(PERMANENT / f"{name}.json"), name), expected, 1e-8)


@each_kind
def test_version_1_is_still_written_as_it_was(name, tmp_path):
    lw.load(PERMANENT / f"{name}.json").save(tmp_path / "again")
    assert (tmp_path / "again").read_text("utf-8") == (PERMANENT / f"{name}.json").read_text("utf-8")


def test_every_version_1_file_is_tested():
    assert {path.stem for path in PERMANENT.glob("*.json")} == set(KINDS)


def test_a_process_that_never_saw_the_function_predicts_with_it(tmp_path):
    fit = original("function")
    fit.save(tmp_path / "fit.json")
    script = "import leastwise as lw; f = lw.load('fit.json'); print(f.predict(2.5).value, *f.round().text)"
    output = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    value, *rounded = output.stdout.split()
    assert float(value) == pytest.approx(kinds.decay(2.5, *fit.values), rel=1e-14)
    assert tuple(rounded) == fit.round().text


def test_the_file_is_strict_json_from_which_the_covariance_follows(tmp_path):
    fit = lw.fit("a*x + b", X, Y, sigma=SIGMA, absolute=True, bounds={"a": (-5, None)})
    fit.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    factor, design = np.array(saved["result"]["factor"]["matrix"]), np.vander(X, 2) / SIGMA[:, None]
    np.testing.assert_allclose(factor @ factor.T, np.linalg.inv(design.T @ design), rtol=1e-12)
    assert (saved["version"], saved["data"]["y"], saved["x"]["columns"]) == (1, Y.tolist(), [X.tolist()])
    assert saved["settings"]["bounds"] == {"lower": [-5, "-inf"], "upper": ["inf", "inf"]}


@pytest.mark.parametrize("name", ["function", "joint", "series", "errors-in-x", "traced-for-one-x"])
def test_a_loaded_fit_refits_profiles_and_resamples_as_the_original(name, reloaded):
    fit, loaded = original(name), reloaded(original(name))
    np.testing.assert_array_equal(loaded.refit(k=0.71).values, fit.refit(k=0.71).values)
    assert str(loaded.profile("k")) == str(fit.profile("k"))
    assert str(loaded.bootstrap(20)) == str(fit.bootstrap(20))


def test_a_loaded_model_can_be_called_and_fitted_to_other_data(reloaded):
    model = reloaded(original("function")).model
    np.testing.assert_allclose(model(X[:3], a=2, k=1, c=0), 2 * np.exp(-X[:3]), rtol=1e-14)
    for x in (X[::2], {"t": X[::2]}):
        np.testing.assert_allclose(lw.fit(model, x, kinds.decay(X[::2], 2, 1, 3), start=START).values, [2, 1, 3])
    with pytest.raises(lw.InputError, match="must hold 1 variables"):
        lw.fit(model, (X, X), Y)


def test_a_loaded_callback_says_what_is_missing(reloaded):
    fit, loaded = original("callback"), reloaded(original("callback"))
    assert "The function looped(t, a, k, c) is missing" in loaded.notes[0]
    assert loaded.notes[1:] == fit.notes


@pytest.mark.parametrize("name", [name for name in KINDS if name.startswith("callback")])
def test_a_loaded_callback_still_reports_in_every_format(name, reloaded):
    loaded = reloaded(original(name))
    for form in ("text", "markdown", "latex", "json"):
        assert "is missing from the saved fit" in " ".join(loaded.report(form).split())


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("callback", lambda fit: fit.predict(X + 1)),
        ("callback", lambda fit: fit.round()),
        ("callback", lambda fit: fit.refit(k=0.8)),
        ("callback", lambda fit: fit.profile("k")),
        ("callback", lambda fit: fit.bootstrap(20)),
        ("callback", lambda fit: fit.model(X + 1, *fit.values)),
        ("callback-robust-errors-in-x", lambda fit: fit.bootstrap(20)),
        ("callback-in-joint", lambda fit: fit.predict(1.0, labels="A")),
        ("traced-for-one-x", lambda fit: fit.predict(X + 1)),
        ("traced-for-one-x", lambda fit: lw.fit(fit.model, X + 1, Y)),
        ("traced-for-one-x", lambda fit: lw.fit_many(fit.model, [X, X + 1], [Y, Y])),
    ],
)
def test_what_needs_the_missing_function_is_refused(name, use, reloaded):
    with pytest.raises(lw.InputError, match=r"needs the function .*lw\.load\(path, model=function\)"):
        use(reloaded(original(name)))


@pytest.mark.parametrize(
    ("name", "model", "labels"),
    [
        ("callback", kinds.looped, None),
        ("callback-series", lw.Model(kinds.looped), None),
        ("callback-robust-errors-in-x", kinds.looped, None),
        ("traced-for-one-x", kinds.converted, None),
        ("callback-in-joint", {"A": kinds.looped, "B": kinds.converted, "C": kinds.converted}, "B"),
    ],
)
def test_a_fit_that_is_given_its_function_again_is_whole(name, model, labels, reloaded):
    fit, loaded = original(name), reloaded(original(name), model=model)
    assert str(loaded) == str(fit)
    assert loaded.round(max_increase=0.05).text == fit.round(max_increase=0.05).text
    np.testing.assert_array_equal(loaded.predict(X + 1, labels=labels).stderr, fit.predict(X + 1, labels=labels).stderr)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("callback", lambda t, a, k, c: kinds.looped(t, a, k * 1.001, c), "not the one that was fitted"),
        ("callback", lambda t, k, a, c: kinds.looped(t, a, k, c), "with the parameters k, a, c"),
        ("callback-in-joint", {"E": kinds.looped}, "has the label 'E'"),
    ],
)
def test_another_function_is_refused(name, model, message, reloaded):
    with pytest.raises(lw.InputError, match=message):
        reloaded(original(name), model=model)


@pytest.mark.parametrize(
    "labels",
    [
        ['a "b"\\', "[{,\n", "Ångström \U0001f600", "\udc80"],
        [1, 2.5, False, "1"],
        [(1, "a"), (1, "b"), (), (2.0, True)],
        [datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1, 3), *pd.date_range("2021", periods=2, tz="UTC")],
    ],
)
def test_labels_come_back_as_they_were(labels, reloaded):
    loaded = reloaded(lw.fit(DECAY, X, SHIFTED, start=START, noise=lw.Series(labels * 4)))
    assert loaded.noise.labels == tuple(labels)
    assert list(map(str, loaded.noise.labels)) == list(map(str, labels))


def test_other_labels_come_back_as_their_text(reloaded):
    labels = [decimal.Decimal("1.10"), b"x", np.inf, ((1, 2), 3)]
    fit = lw.fit(lw.Joint(labels * 4, DECAY, local="c"), X, SHIFTED, start=START)
    assert reloaded(fit).predict(1.0, labels="1.10").value == fit.predict(1.0, labels=labels[0]).value


def test_labels_that_would_merge_are_refused_and_the_old_file_stays(tmp_path):
    fit = lw.fit(DECAY, X, SHIFTED, start=START, noise=lw.Series([decimal.Decimal(1), "1", "2", "3"] * 4))
    (path := tmp_path / "fit.json").write_text("old")
    with pytest.raises(lw.InputError, match="cannot be saved: two of its labels"):
        fit.save(path)
    assert path.read_text() == "old"


def test_a_fit_from_a_batch_with_an_added_note_is_saved(reloaded):
    fits = lw.fit_many(DECAY, X, [Y, SHIFTED], start=START, noise=lw.Series(LABELS))
    fit = fits.at(1)._annotated(["From the second row."])
    assert str(reloaded(fit)) == str(fit)


def test_the_manual_names_every_member_of_the_format():
    def members(value):
        if isinstance(value, dict):
            yield from value
            value = list(value.values())
        for each in value if isinstance(value, list) else ():
            yield from members(each)

    manual = (Path(__file__).parents[2] / "docs" / "saving.md").read_text("utf-8")
    used = {key for path in PERMANENT.glob("*.json") for key in members(json.loads(path.read_text("utf-8")))}
    assert {key for key in used if f"`{key}`" not in manual and f'"{key}"' not in manual} == set()
