"""What scipy would silently get wrong: single precision, units, labels and masks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._alignment import Axis, aligned, aligned_matrix, axes_of, index_of
from ..._arrays import as_array, in_unit
from ..._errors import InputError, warn
from ..._model.angles import angle_caution
from ..._units import unit_of


def _is_narrow(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8


def widened(x: Any) -> Any:
    """The same kind of object, in doubles. In single precision the step of a finite difference changes nothing."""
    if type(x) is dict:
        narrow = {key: wide for key, each in x.items() if (wide := widened(each)) is not each}
        return x | narrow if narrow else x
    if hasattr(type(x), "iloc") and x.ndim == 2:
        narrow = {key: np.float64 for key, dtype in x.dtypes.items() if _is_narrow(dtype)}
        return x.astype(narrow) if narrow else x
    return x.astype(np.float64) if _is_narrow(getattr(x, "dtype", None)) and hasattr(x, "astype") else x


def _is_masked(name: str, value: Any) -> bool:
    if isinstance(value, tuple):
        return any(_is_masked(name, each) for each in value)
    try:
        return (isinstance(value, list) or hasattr(value, "dtype")) and bool(np.ma.is_masked(as_array(name, value)))
    except InputError:
        # xdata may be anything that f accepts.
        return False


def reconciled(x: Any, y: Any, sigma: Any) -> tuple[Any, Any]:
    """`y`, and `sigma` in its order and its unit, with a warning about whatever else the numbers leave out."""
    rows, unit = Axis("ydata", index_of(y)), unit_of(y)
    cautions: list[str] = []
    for name, value in (("xdata", x), ("ydata", y), ("sigma", sigma)):
        if _is_masked(name, value):
            cautions.append(f"curve_fit ignores the mask of {name}, as scipy does. lw.fit leaves masked points out.")
    angle = unit_of(x) if isinstance(x, list | tuple | np.ndarray) else None
    if angle is not None and angle.radians not in (None, 1):
        cautions.append(angle_caution("xdata", angle))
    is_matrix = len(axes_of(sigma)) == 2 or getattr(sigma, "ndim", 0) == 2
    if is_matrix:
        sigma = aligned_matrix("sigma", sigma, rows, cautions)
        sigma = in_unit("sigma", sigma, unit and unit.squared(), "ydata squared", cautions, spread=True)
    else:
        sigma = in_unit("sigma", aligned("sigma", sigma, [rows], cautions), unit, "ydata", cautions, spread=True)
    warn(*cautions)
    return y if unit is None else as_array("ydata", y), sigma


def steps_for(precision: float, minpack: bool) -> dict[str, float]:
    """The option that suits scipy's finite differences to a function with this relative rounding error."""
    return {"epsfcn": precision} if minpack else {"diff_step": precision**0.5}
