"""The spellings of other libraries are answered with ours."""

import re

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import Bounds

import leastwise as lw

X, Y = np.arange(5.0), np.array([1, 3.2, 4.9, 7.1, 9])
CALLS = {
    "fit": lambda **options: lw.fit("a*x + b", X, Y, **options),
    "fit_many": lambda **options: lw.fit_many("a*x + b", X, [Y], **options),
    "fit_xarray": lambda **options: lw.fit_xarray("a*x + b", xr.DataArray(Y, {"t": X}), "t", **options),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("options", "ours"),
    [
        ({"p0": [1, 1]}, "start="),
        ({"yerr": 1}, "sigma="),
        ({"weights": 1}, "sigma=1/weights"),
        ({"absolute_sigma": True}, "absolute=True"),
        ({"sigmas": 1}, "Did you mean 'sigma'"),
        ({"bounds": (0, np.inf)}, "bounds={'a': (0.0, None), 'b': (0.0, None)}"),
        ({"bounds": ([0, -1], [5, 2])}, "bounds={'a': (0.0, 5.0), 'b': (-1.0, 2.0)}"),
        ({"bounds": Bounds([0, -1], [5, 2])}, "bounds={'a': (0.0, 5.0), 'b': (-1.0, 2.0)}"),
        ({"bounds": [(0, 5), (-1, None)]}, "each parameter, write bounds={'a': (0.0, 5.0), 'b': (-1.0, None)}"),
    ],
)
def test_an_argument_of_another_library_gets_our_spelling(call, options, ours):
    with pytest.raises(lw.InputError, match=re.escape(ours)):
        CALLS[call](**options)


def test_an_unknown_argument_is_still_a_type_error():
    with pytest.raises(TypeError, match="start="):
        lw.fit("a*x + b", X, Y, [1, 1])


def test_a_type_error_of_the_model_is_left_as_it_is():
    with pytest.raises(TypeError, match="has no len"):
        lw.fit(lambda x, a: len(float(a)) * x, X, Y)


@pytest.mark.parametrize("call", ["fit", "fit_many"])
def test_an_attribute_of_another_library_gets_our_spelling(call):
    result = CALLS[call]()
    assert not hasattr(result, "params")
    with pytest.raises(AttributeError, match=r"\.values, in the order of \.names"):
        _ = result.params
