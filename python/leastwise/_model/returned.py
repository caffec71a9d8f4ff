"""Reading what a user's function returned."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import check_real
from .._errors import InputError
from .._expression.symbols import Symbol
from .._layout import complex_model
from .._protocol import Floats
from .variables import Variables


def _check_returned(name: str, result: Any) -> None:
    if result is None:
        raise InputError(f"{name} returned None. Is a return missing?")
    if isinstance(result, Symbol):
        raise InputError(
            f"{name} kept a value from its first call, in which it was traced with stand-ins for its arguments. "
            "Compute such a value outside the function."
        )


def as_rows(result: Any, variables: Variables) -> Floats:
    """What a model's function returned, with a real number for each row."""
    if variables.arrangement is not None:
        _check_returned("the model", result)
        return variables.arrangement.rows_of(result)
    if type(result) is np.ndarray and result.dtype.kind == "c":
        raise complex_model()
    return as_result("the model", result, (variables.count,))


def as_result(name: str, result: Any, shape: tuple[int, ...]) -> Floats:
    """What a user's function returned, as real numbers of the right shape."""
    if type(result) is np.ndarray and result.shape == shape and result.dtype == np.float64:
        return result if result.flags.carray else result.copy()
    _check_returned(name, result)
    array = np.ma.filled(result, np.nan) if isinstance(result, np.ma.MaskedArray) else np.asarray(result)
    check_real(f"What {name} returned", array)
    if array.shape != shape and array.size != 1:
        raise InputError(f"{name} returned shape {array.shape}, where {shape} is needed.")
    try:
        return np.array(
            np.broadcast_to(array.reshape(shape if array.shape == shape else ()), shape), np.float64, order="C"
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} did not return numbers: {error}") from None
