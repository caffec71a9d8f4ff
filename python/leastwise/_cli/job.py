"""The options of `leastwise fit`, ready to be fitted to any selection of the rows."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from .._analysis.average import named_fits
from .._api.families import compare_methods
from .._api.fit import fit
from .._errors import Error, InputError, suggest
from .._model.model import Model
from .._noise.bound_series import KINDS
from .._results.fit import Fit
from .._results.methods import MethodComparison
from .._saving import load
from .data import Data, about
from .following import take_sigma_formula
from .messages import with_flags
from .modelling import Models
from .values import assignments, limits, mean_and_deviation, number
from .weighting import Weighting

Outcome = TypeVar("Outcome")

_PASSED_ON = ("absolute", "loss", "loss_scale", "tolerance", "max_iterations", "threads", "search")
_MOST_LINES = 10


def _earlier_fit(priors: list[str] | None) -> Fit | None:
    """That of `--priors FILE`."""
    if not priors or len(priors) > 1 or not os.path.isfile(priors[0]):
        return None
    with about("--priors"):
        return load(priors[0])


class Job:
    def __init__(self, args: Namespace, data: Data) -> None:
        self.args = args
        take_sigma_formula(args, data)
        self.earlier = _earlier_fit(args.priors)
        self.settings: dict[str, dict[str, Any]] = {
            "start": assignments("--start", args.start, number),
            "fixed": assignments("--fixed", args.fixed, number),
            "tied": assignments("--tied", args.tied, str),
            "bounds": assignments("--bounds", args.bounds, limits),
            "priors": assignments("--priors", None if self.earlier else args.priors, mean_and_deviation),
        }
        with about("--y"):
            if not data.columns_in(args.y):
                raise InputError(f"{args.y} uses no column. {suggest('', data.table)}")
        declared = {name for given in self.settings.values() for name in given}
        self.models = Models(args, data, declared, data.column(args.y))
        self.weighting = Weighting(args, args.y, dict.fromkeys(KINDS, "pooled"))
        busy = data.columns_in(args.y)
        for flag in ("sigma", "dof", "along", "trials", "read_variance"):
            with about(f"--{flag.replace('_', '-')}"):
                busy += data.columns_in(text) if (text := getattr(args, flag)) and text.lower() != "inf" else []
        busy += [
            data.label_column(f"--{flag}", text) for flag in ("series", "by", "joint") if (text := getattr(args, flag))
        ]
        self.models.explain({"y": data.describe(args.y), **self.weighting.roles(data)}, busy)
        if len(self.models.models) > 1:
            self._check_names()

    def _check_names(self) -> None:
        """Each of several models takes the settings for its own parameters, so `fit` cannot notice a wrong name."""
        known = dict.fromkeys(name for model in self.models.models for name in model.names)
        for option, given in self.settings.items():
            for name in (name for name in given if name not in known):
                raise InputError(
                    f"--{option} names {name!r}, which no model has as a parameter. {suggest(name, known)}"
                )

    def fit(self, data: Data, model: Model | None = None) -> Fit:
        return self._call(fit, data, model or self.models.models[0])

    def fit_each(self, data: Data) -> dict[str, Fit]:
        fits = []
        for model in self.models.models:
            try:
                fits.append(self.fit(data, model))
            except Error as error:
                raise type(error)(f"With the model {model.description}: {error}") from None
        return named_fits(fits)

    def compare_methods(self, data: Data) -> MethodComparison:
        return self._call(compare_methods, data, self.models.models[0])

    def _check_filled(self, data: Data) -> None:
        """Name an empty column, which would leave no rows. In a joint fit, some rows may not need a variable."""
        args = self.args
        variables = () if args.joint or args.equations else self.models.variables.values()
        for text in filter(None, (args.y, args.sigma, *variables)):
            for column in data.columns_in(text):
                if np.isnan(data.numbers(column)).all():
                    raise InputError(f"{data.table.source}: the column {column!r} is empty in every row to be fitted.")

    def _call(self, function: Callable[..., Outcome], data: Data, model: Model) -> Outcome:
        x, y = self.models.x(data), data.readings("--y", self.args.y)
        options = self.weighting.read(data, self.models)
        plain = options.keys() == {"sigma"} and options["sigma"] is not None and not self.args.sigma_formula
        options["sigma_x"] = self.weighting.errors_in_x(data, self.models, plain)
        options |= {name: value for name in _PASSED_ON if (value := getattr(self.args, name)) is not None}
        several = len(self.models.models) > 1
        for option, given in self.settings.items():
            options[option] = {name: each for name, each in given.items() if not several or name in model.names} or None
        options["priors"] = self.earlier or options["priors"]
        self._check_filled(data)
        with at_lines(data):
            return function(model, x, y, missing="drop", **options)


@contextmanager
def at_lines(data: Data) -> Iterator[None]:
    """The library counts points from 0, and a user looks for a line of the file."""
    try:
        yield
    except Error as error:
        message = re.sub(r"\bat (?:point|datum) (\d+)", lambda at: f"at line {data.line(int(at[1]))}", str(error))
        raise type(error)(message) from None


def note_dropped(data: Data, kept: Any) -> None:
    """Name the lines of the rows that are not among those `kept`, in which a complex reading counts twice."""
    lines = np.delete(data.table.lines[data.rows], np.asarray(kept, np.intp) % len(data)).tolist()
    if lines:
        more = f" and {len(lines) - _MOST_LINES} more" if len(lines) > _MOST_LINES else ""
        shown = ", ".join(map(str, lines[:_MOST_LINES]))
        data.note(f"Left out for an empty cell: line{'s' * (len(lines) > 1)} {shown}{more} ({len(lines)} in all).")


def annotated(result: Fit, data: Data | None = None) -> Fit:
    """The fit with the notes about its data, and with every note in the command line's terms."""
    result = result._annotated([with_flags(note) for note in data.notes] if data else [])
    result._set(notes=tuple(map(with_flags, result.notes)))
    return result
