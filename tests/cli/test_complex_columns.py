from pathlib import Path

import numpy as np
import pytest

import leastwise as lw

MODEL = "r/(1 + 2j*pi*f*tau)"
F = np.geomspace(0.01, 10, 12)
Z = lw.simulate(MODEL, {"f": F}, {"r": 5, "tau": 0.3}, sigma=0.02, seed=0)
FIT = f"fit z.csv --model '{MODEL}' --y 're + 1j*im'"


@pytest.fixture(autouse=True)
def spectrum(shell):
    rows = [f"{f},{z.real},{z.imag},{'ab'[place % 2]}" for place, (f, z) in enumerate(zip(F, Z, strict=True))]
    Path("z.csv").write_text("\n".join(["f,re,im,cell", *rows, "20,1,,a"]))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--sigma '0.01*abs(re + 1j*im)'", {"sigma": 0.01 * abs(Z)}),
        ("--sigma '0.02 + 0.05j'", {"sigma": 0.02 + 0.05j}),
        ("--series cell", {"noise": lw.Series(["a", "b"] * 6, scatter="pooled")}),
        ("--sigma 0.01 --dof 5", {"noise": lw.Budget(lw.Independent(0.01, 5))}),
    ],
)
def test_two_columns_are_fitted_as_one_complex_reading(shell, flags, options):
    expected = lw.fit(MODEL, {"f": F}, Z, **options)
    found = shell.json(f"{FIT} {flags}")
    assert [each["stderr"] for each in found["parameters"].values()] == pytest.approx(expected.stderr, rel=1e-6)
    assert any("line 14 (1 in all)" in note for note in found["notes"])


def test_a_prediction_has_a_row_for_each_part(shell):
    expected = lw.fit(MODEL, {"f": F}, Z).predict({"f": 1.0})
    text = shell(f"{FIT} --predict f=1 --deviates cell --plot z.png")
    rows = [line.split() for line in text.splitlines()]
    assert ["real", "1", str(expected.real)] in [row[:3] for row in rows]
    assert ["imag", "1", str(expected.imag)] in [row[:3] for row in rows]


def test_each_group_has_its_own_complex_fit(shell):
    found = shell.json(f"{FIT} --by cell")["groups"]["b"]["parameters"]["r"]["value"]
    assert found == pytest.approx(lw.fit(MODEL, {"f": F[1::2]}, Z[1::2])["r"].value)


def test_a_simulated_spectrum_has_a_column_for_each_part(shell):
    shell(f"simulate --grid f=0.1:2:9 --model '{MODEL}' --values r=5 tau=0.3 --sigma 1e-6 --y z -o drawn.csv")
    values = shell.values(f"fit drawn.csv --model '{MODEL}' --y 'z_real + 1j*z_imag'")
    assert values == pytest.approx({"r": 5, "tau": 0.3}, rel=1e-5)
