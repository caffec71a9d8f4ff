"""Convolved and binned models on the command line. All data are simulated."""

import numpy as np
import pytest
from scipy.special import ndtr

T = 0.1 * np.arange(40)
RESPONSE = [1.0, 4.0, 3.0, 2.0]
COUNTS = np.convolve(50 * np.exp(-0.8 * T), RESPONSE)[:40] / 10 + 2
EDGES = np.arange(-4, 5.0)


@pytest.mark.parametrize("response", ["irf", '"irf.txt"', "[1, 4, 3, 2], align=causal"])
@pytest.mark.parametrize("model", ["exponential()", "(a*exp(-k*x))"])
def test_a_response_is_a_column_a_file_or_a_list(shell, model, response):
    shell.table("decay.csv", t=T, y=["", *COUNTS[1:]], irf=[*RESPONSE, *[""] * 36])
    shell.table("irf.txt", t=T[:4], counts=RESPONSE)
    values = shell.values(f"fit decay.csv --x t --y y --model '{model}.convolve({response}) + constant()'")
    assert list(values.values()) == pytest.approx([50, 0.8, 2], rel=1e-7)


def test_a_column_cannot_be_the_response_of_several_groups(shell):
    shell.table("decay.csv", x=T, y=COUNTS, irf=COUNTS, well=T > 2)
    assert "file of its own" in shell.refusal("fit decay.csv --y y --by well --model 'exponential().convolve(irf)'")


def test_a_histogram_is_fitted_between_its_edges(shell):
    shell.table("bins.csv", low=EDGES[:-1], high=EDGES[1:], n=100 * np.diff(ndtr(EDGES - 0.3)))
    command = "fit bins.csv --y n --binned low high --model 'gaussian()'"
    assert list(shell.values(command).values()) == pytest.approx([100 / np.sqrt(2 * np.pi), 0.3, 1], rel=1e-8)
    assert "cannot go with --binned" in shell.refusal(f"{command} --predict x=1")
    drawn = shell.rows("simulate bins.csv --y m --binned low high --model a*x^2 --values a=3 --sigma 1e-9 --seed 1")
    assert [float(row["m"]) for row in drawn] == pytest.approx(np.diff(EDGES**3))
