import numpy as np
import pytest

import leastwise as lw

X = np.arange(1.0, 9.0)
Y = 3 * np.exp(-X / 4)
GOOD = {"model": "height*exp(-rate*x)", "x": X, "y": Y, "start": {"height": 1, "rate": 1}}


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


REFUSALS = [
    ({"x": X[:7]}, "x has 7 entries but y has 8"),
    ({"sigma": np.ones(3)}, "sigma has 3 entries but y has 8"),
    ({"y": changed(Y, 3, np.nan)}, r'y\[3\] is NaN.*missing="drop"'),
    ({"x": changed(X, 5, np.nan)}, r"x\[5\] is NaN"),
    ({"x": changed(X, 2, np.inf)}, r"x\[2\] is inf"),
    ({"y": changed(Y, 2, np.inf), "missing": "drop"}, r"y\[2\] is inf"),
    ({"sigma": changed(np.ones(8), 6, 0)}, r"sigma\[6\] is 0; standard deviations must be positive"),
    ({"sigma": changed(np.ones(8), 1, -2)}, r"sigma\[1\] is -2"),
    ({"sigma": changed(np.ones(8), 1, np.inf)}, r"sigma\[1\] is inf"),
    ({"sigma": np.eye(8)}, "Pass a covariance matrix as cov"),
    ({"y": Y + 0j}, "y is complex"),
    ({"x": X * 1j}, "x is complex"),
    ({"y": ["a"] * 8}, "y holds text"),
    ({"y": np.ones((2, 8))}, "use fit_many"),
    ({"x": X[:0], "y": Y[:0]}, "y is empty"),
    ({"x": X[:1], "y": Y[:1]}, "1 usable points, fewer than the 2 free parameters"),
    ({"start": {"height": 1, "rat": 1}}, "start names 'rat'.*Did you mean 'rate'"),
    ({"fixed": {"Height": 1}}, "fixed names 'Height'.*Did you mean 'height'"),
    ({"bounds": {"rates": (0, 1)}}, "bounds names 'rates'.*Did you mean 'rate'"),
    ({"start": [1, 2, 3]}, "start has 3 values for the 2 parameters"),
    ({"start": [1, np.nan]}, r"start\['rate'\] is nan"),
    ({"start": [1, 10**400]}, r"start\['rate'\]"),
    ({"bounds": {"rate": (2, 3)}}, r"start\['rate'\] is 1.0, outside its bounds \(2.0, 3.0\)"),
    ({"bounds": {"rate": (2, 3)}, "fixed": {"rate": 5}}, r"fixed\['rate'\] is 5.0, outside"),
    ({"bounds": {"rate": (3, 0)}}, "the lower bound must be below the upper"),
    ({"bounds": {"rate": 3}}, "must be a pair"),
    ({"bounds": ([0, 0], [9, 9])}, "bounds must map parameter names"),
    ({"model": "height*log(x - 3*rate)"}, r"The model is not finite at the start \(height=1, rate=1\).*point 0"),
    ({"model": "height*sqrt(x - rate)"}, "The derivative by 'rate' is not finite at the start"),
    ({"model": "height*open(rate)"}, "'open' is not a known function"),
    ({"model": "height*x.real + rate"}, "not allowed in a formula"),
    ({"model": 3}, "model must be a function or a formula"),
    ({"missing": "skip"}, "missing='skip' is not known"),
    ({"tolerance": 0}, "tolerance is 0.0; it must be positive"),
    ({"max_iterations": -1}, "max_iterations is -1"),
    ({"threads": 0}, "threads is 0"),
    ({"absolute": "yes"}, "absolute must be True or False"),
    ({"y": Y * 1e200}, "beyond the range of doubles"),
    ({"y": Y * 1e-200, "start": {"rate": 1}}, "beyond the range of doubles"),
]


@pytest.mark.parametrize(("change", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_input_is_refused_with_its_name_and_place(change, message):
    assert lw.fit(**GOOD).converged
    with pytest.raises(lw.InputError, match=message):
        lw.fit(**GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:7]}, "x has 7 entries but y has 8"),
        ({"x": np.ones((2, 8))}, r"x has shape \(2, 8\) but y has \(3, 8\)"),
        ({"sigma": changed(np.ones(8), 6, 0)}, r"sigma\[6\] is 0"),
        ({"y": np.ones((3, 8), complex)}, "y is complex"),
        ({"x": [[1, 2], [3]]}, "x is not a regular array"),
        ({"sigma": [[1, 2], [3]]}, "sigma is not a regular array"),
        ({"start": {"rate": [[1, 2], [3]]}}, "is not a regular array"),
        ({"y": 1.0}, "points of each fit along its last axis"),
        ({"x": X[:1], "y": np.ones((3, 1))}, "fewer than the 2 free parameters"),
        ({"start": {"rate": [1, 2]}}, r"start\['rate'\] has shape \(2,\)"),
        ({"start": {"rate": [1, 2, 9]}, "bounds": {"rate": (0, 5)}}, r"start\['rate'\]\[2\] is 9.0, outside"),
    ],
)
def test_a_batch_refuses_what_would_spoil_every_fit(change, message):
    with pytest.raises(lw.InputError, match=message):
        lw.fit_many(**GOOD | {"y": np.tile(Y, (3, 1))} | change)


def overwriting(x, height, rate):
    x *= -float(rate)
    return height * np.exp(x)


@pytest.mark.parametrize("model", [GOOD["model"], overwriting])
@pytest.mark.parametrize("call", [lw.fit, lw.fit_many])
def test_the_callers_arrays_are_neither_changed_nor_locked(call, model):
    arrays = {"x": X.copy(), "y": Y.copy(), "sigma": np.ones(8), "start": np.ones(2)}
    before = {name: array.copy() for name, array in arrays.items()}
    np.testing.assert_allclose(call(model, **arrays).values, [3, 0.25], rtol=1e-6)
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, before[name])
        assert array.flags.writeable
