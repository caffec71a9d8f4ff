"""Run random_cases.py itself for the rates on many more cases."""

import numpy as np
import pytest

from leastwise import models
from models.random_cases import CASES, Draw, recovered

DEAR = ("exponential(3)", "3 gaussians", "5 lorentzians", "2 voigts", "blend of 3")


@pytest.mark.parametrize("name", CASES)
def test_a_model_finds_its_parameters_with_no_start_in_98_of_100_random_cases(name):
    assert recovered(name, 7, 50 if name.startswith(DEAR) else 200).mean() >= 0.98


def test_the_cases_cover_every_model_that_guesses_and_twelve_orders_of_magnitude():
    others = {"dunham", "near_dissociation", "near_dissociation_family"}
    shown = " ".join(maker(0, 2, *arguments)[1].model.description for maker, *arguments in CASES.values())
    assert all(f"{name}(" in shown for name in set(models.__all__) - others)
    draw = Draw(7, 200)
    assert min(np.ptp(np.log10(draw.x_unit)), np.ptp(np.log10(draw.y_unit))) > 11.5
