"""Reading a robust loss."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays import number
from .._errors import InputError, choose

LOSSES = ("huber", "soft_l1", "cauchy", "arctan")


class Loss(NamedTuple):
    name: str
    #: The whitened residual at which it sets in, or None if that is to follow from the data.
    scale: float | None


def read_loss(loss: str | None, loss_scale: float | None, *, is_correlated: bool) -> Loss | None:
    if loss is None or loss == "linear":
        if loss_scale is not None:
            raise InputError("loss_scale needs a loss.")
        return None
    choose("loss", loss, LOSSES)
    if is_correlated:
        raise InputError("A robust loss judges each point alone, so it cannot go with cov or noise.")
    if loss_scale is None:
        return Loss(loss, None)
    if (scale := number("loss_scale", loss_scale)) <= 0:
        raise InputError(f"loss_scale is {scale}; it must be positive.")
    return Loss(loss, scale)
