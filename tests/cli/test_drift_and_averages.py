"""Errors that drift, a budget's shared factor and averaged curves, on simulated tables."""

from pathlib import Path

import numpy as np
import pytest

import leastwise as lw

SIMULATE = "simulate --grid t=0:199:200 --model 'a + b*t' --values a=1 b=0.02 --seed 1 --noise autocorrelated"
FIT = "fit drift.csv --model 'a + b*t' --y y"


def test_drift_is_simulated_noted_and_fitted_as_in_python(shell):
    shell(f"{SIMULATE} --sigma 1 --length 8 -o drift.csv")
    assert "--noise autocorrelated" in shell.notes(FIT)
    table = lw.read_table("drift.csv")
    fit = lw.fit("a + b*x", table["t"], table["y"], noise=lw.Autocorrelated())
    report = shell.json(f"{FIT} --noise autocorrelated --along '60*t'")
    assert report["noise"]["length"] == pytest.approx(60 * fit.noise.length)
    assert report["parameters"]["b"]["uncertainty_95"] == pytest.approx(fit["b"].uncertainty_95)


def test_what_drift_cannot_take_is_refused(shell):
    shell.table("drift.csv", t=[0, 1, 2, 1, 4, 5], y=[1, 2, 4, 3, 5, 5])
    assert "line 5" in shell.refusal(f"{FIT} --noise autocorrelated")
    assert "--loss cannot" in shell.refusal(f"{FIT} --noise autocorrelated --loss huber")
    assert "--length needs" in shell.refusal(f"{FIT} --length 2")
    assert "--length" in shell.refusal(f"{SIMULATE} --sigma 1")


def test_a_budget_takes_a_shared_factor(shell):
    shell.table("labs.csv", y=[10.1, 9.6, 10.9, 10.3, 9.2], u=[0.1, 0.2, 0.3, 0.2, 0.4])
    command = "fit labs.csv --model m --y y --sigma u --scale-dof 0.5"
    assert shell.json(f"{command} --dof 4")["parameters"]["m"]["uncertainty_95"] == pytest.approx(0.654722, abs=2e-6)
    assert "--dof" in shell.refusal(command)


def test_a_bare_average_is_of_the_predictions(shell):
    command, table = (
        "fit line.csv --model 'a + b*x' --model 'a + b*x + c*x^2' --y y --average",
        lw.read_table("line.csv"),
    )
    expected = lw.average(lw.fit_each(["a + b*x", "a + b*x + c*x^2"], table["x"], table["y"]), x=np.arange(11.0))
    curve = shell.json(f"{command} --predict x=0:10:11 --plot band.png")["averaged_curve"]
    assert curve["uncertainty_95"] == pytest.approx(expected.uncertainty_95)
    assert Path("band.png").stat().st_size
    rows = shell.rows(f"{command} --predict x=0:10:11 --format csv")
    assert [float(row["value"]) for row in rows] == pytest.approx(expected.value)
    assert "--predict" in shell.refusal(command)
