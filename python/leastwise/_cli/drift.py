"""`--noise autocorrelated`."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from .._errors import InputError
from .._noise.autocorrelated import Autocorrelated
from .._protocol import Floats
from .data import Data, about

_OTHER_ERRORS = ("cov", "correlation", "pairs", "budget", "source", "series", "dof", "method", "sigma_x", "loss")


def is_autocorrelated(args: Namespace) -> bool:
    return bool(args.noise == "autocorrelated")


def check_drift(args: Namespace) -> None:
    if args.length is not None and not is_autocorrelated(args):
        raise InputError("--length needs --noise autocorrelated.")
    if args.sigma_formula and is_autocorrelated(args):
        raise InputError("--sigma cannot follow the curve under --noise autocorrelated. Give it as a column.")
    for option in _OTHER_ERRORS if is_autocorrelated(args) else ():
        if getattr(args, option, None):
            raise InputError(
                f"--{option.replace('_', '-')} cannot go with --noise autocorrelated. Of the other errors, only "
                "--sigma can."
            )


def read_drift(args: Namespace, data: Data, along: Floats | None, y: str | None) -> Autocorrelated:
    """`y` is the quantity that is fitted, if any is. A repeated time is named by its line."""
    if along is None:
        raise InputError(
            "--noise autocorrelated needs --along, the time or place of each row, since the model has no single "
            "variable."
        )
    if y is None and (args.length is None or not args.sigma):
        raise InputError("To simulate --noise autocorrelated, give the size of the errors as --sigma, and --length.")
    times = along if y is None else np.where(np.isnan(data.values("--y", y)), np.nan, along)
    is_repeat = ~np.isnan(times)
    is_repeat[np.unique(times, return_index=True)[1]] = False
    advice = "Two readings at one time would have the very same error: average them, or give their real times."
    data.refuse(is_repeat, f"The time {{}} is repeated. {advice}", along)
    with about("--length"):
        return Autocorrelated(along, length=args.length)
