"""`--noise poisson` and `--noise binomial`."""

from __future__ import annotations

from argparse import Namespace

from .._errors import InputError
from .._noise.counts import Binomial, Counted, Poisson
from .data import Data

_OTHER_ERRORS = (
    "sigma",
    "cov",
    "correlation",
    "pairs",
    "budget",
    "source",
    "series",
    "dof",
    "method",
    "sigma_x",
    "loss",
)


def is_counted(args: Namespace) -> bool:
    return args.noise in ("poisson", "binomial")


def check_counts(args: Namespace) -> None:
    if args.trials and args.noise != "binomial":
        raise InputError("--trials needs --noise binomial.")
    if args.noise == "binomial" and not args.trials:
        raise InputError("--noise binomial needs --trials: a column, or one number for every row.")
    if args.read_variance and args.noise != "poisson":
        raise InputError("--read-variance needs --noise poisson.")
    for option in _OTHER_ERRORS if is_counted(args) else ():
        if getattr(args, option, None):
            raise InputError(
                f"--{option.replace('_', '-')} cannot go with --noise {args.noise}, whose errors follow from the model."
            )


def read_counts(args: Namespace, data: Data, y: str | None) -> Counted:
    """`y` is the quantity that is fitted, if any is. A bad reading is named by its line."""
    if args.noise == "poisson":
        variance = data.values("--read-variance", args.read_variance or "0")
        data.refuse(variance < 0, "--read-variance is {}; it cannot be negative.", variance)
        if y is not None:
            counts = data.values("--y", y)
            advice = "Fit the raw counts, with any background in the model, or give --read-variance."
            data.refuse((counts < 0) & (variance == 0), f"{y} is {{}}; a count cannot be negative. {advice}", counts)
        return Poisson(variance)
    trials = data.values("--trials", args.trials)
    advice = "To leave the row out, empty its cell."
    data.refuse(trials <= 0, f"--trials {args.trials} is {{}}; it must be positive. {advice}", trials)
    if y is not None:
        successes = data.values("--y", y)
        is_wrong = (successes < 0) | (successes > trials)
        data.refuse(is_wrong, f"{y} is {{}}; the successes must be from 0 to the trials. {advice}", successes)
    return Binomial(trials)
