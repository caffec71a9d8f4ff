import math
import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from leastwise._notation import significant, to_place_of, with_uncertainty


@pytest.mark.parametrize(
    ("value", "uncertainty", "concise", "spelt_out"),
    [
        (518.3, 31.7, "518(32)", "518 ± 32"),
        (1.23456, 0.0996, "1.23(10)", "1.23 ± 0.10"),
        (1.23456, 0.0994, "1.235(99)", "1.235 ± 0.099"),
        (99.96, 1.2, "100.0(12)", "100.0 ± 1.2"),
        (5183, 317, "5.18(32)e+3", "(5.18 ± 0.32)e+3"),
        (518.3, 99.6, "5.2(10)e+2", "(5.2 ± 1.0)e+2"),
        (6.6743e-11, 1.5e-15, "6.67430(15)e-11", "(6.67430 ± 0.00015)e-11"),
        (-0.0004, 0.1, "0.00(10)", "0.00 ± 0.10"),
        (0, 0.25, "0.00(25)", "0.00 ± 0.25"),
        (1.234567891, 0, "1.234567891(0)", "1.234567891 ± 0"),
        (-0.0, 0, "0(0)", "0 ± 0"),
        (1.234567891, math.inf, "1.23457(inf)", "1.23457 ± inf"),
        (math.nan, math.nan, "nan(nan)", "nan ± nan"),
        (1e300, 1e-300, "1e+300 ± 1.0e-300", "1e+300 ± 1.0e-300"),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_uncertainty(value, uncertainty, concise, spelt_out):
    assert with_uncertainty(value, uncertainty) == concise
    assert with_uncertainty(value, uncertainty, concise=False) == spelt_out


@given(st.floats(1e-100, 1e100), st.floats(-1e12, 1e12))
def test_the_written_numbers_are_within_half_a_last_place_of_the_true_ones(uncertainty, ratio):
    value = ratio * uncertainty
    digits, error, power = re.fullmatch(r"(.*)\((\d\d)\)(e.*)?", with_uncertainty(value, uncertainty)).groups("")
    written = Decimal(digits + power)
    place = Decimal(1).scaleb(written.as_tuple().exponent)
    assert abs(written - Decimal(repr(value))) <= place * Decimal("0.5001")
    assert abs(int(error) * place - Decimal(repr(uncertainty))) <= place * Decimal("0.5001")


@pytest.mark.parametrize(
    ("value", "text"), [(0.0996, "0.10"), (1234, "1200"), (-9.96e-7, "-1.0e-6"), (0, "0"), (math.inf, "inf")]
)
def test_a_lone_number_keeps_its_trailing_zeros(value, text):
    assert significant(value) == text


def test_a_value_is_never_given_digits_that_a_float_lacks():
    assert to_place_of(1 / 3, 2.5e-4) == "0.33333"
    assert to_place_of(1 / 3, 1e-30) == to_place_of(1 / 3, 0) == "0.3333333333333333"
