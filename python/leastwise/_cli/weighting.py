"""From the options about errors to `sigma`, `cov` and `noise`, as `fit` and `simulate` take them."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .._noise.bound_budget import METHODS as BUDGET_METHODS
from .._noise.bound_series import KINDS
from .._noise.budget import Budget, Independent, Pattern, Source
from .._protocol import Floats
from .budget import MATRICES, each_dof, make_source, one_dof, stated_sources
from .counts import check_counts, is_counted, read_counts
from .data import Data, about
from .drift import check_drift, is_autocorrelated, read_drift
from .following import sigma_function
from .matrices import Matrices
from .modelling import Models
from .series import read_series
from .values import split_name

SERIES_METHODS = ("reml", "ml")


class Weighting:
    """`y` is the quantity whose cells may hold uncertainties. `groupings` are the defaults for series."""

    def __init__(self, args: Namespace, y: str | None, groupings: dict[str, Any]) -> None:
        self._args, self._y, self._groupings = args, y, groupings
        self._matrices, self._stated = Matrices(args.label), stated_sources(args)
        self._matrix = next((kind for kind in MATRICES if getattr(args, kind)), None)
        self.is_budget = bool(self._stated or args.dof or (args.method and not args.series))
        self._check()

    @property
    def files(self) -> list[str]:
        own = [getattr(self._args, key) for key in (*MATRICES, "budget")]
        return [*filter(None, own), *(path for source in self._stated for path in source.files)]

    def _check(self) -> None:
        args = self._args
        check_counts(args)
        check_drift(args)
        if args.series and (self._matrix or self._stated or args.dof):
            raise InputError("--series cannot go with a matrix, --dof or a budget. It can go with --sigma.")
        if args.scale_dof is not None and not (self._stated or args.dof):
            raise InputError("--scale-dof needs stated errors with degrees of freedom: --dof, or a budget.")
        if args.cov and args.sigma:
            raise InputError("--cov holds the variances, so it cannot go with --sigma. Did you mean --correlation?")
        for kind in (*KINDS, "no_relative") if not args.series else ():
            if getattr(args, kind):
                raise InputError(f"--{kind.replace('_', '-')} needs --series, the column that names each row's series.")
        if args.along and not (args.series or is_autocorrelated(args) or getattr(args, "deviates", None)):
            raise InputError(
                "--along needs --series, the column that names each row's series, or --noise autocorrelated."
            )
        methods = (*(SERIES_METHODS if args.series else BUDGET_METHODS), "all")
        if args.method and args.method not in methods:
            which = "series" if args.series else "a budget, and there is no --series"
            raise InputError(
                f"--method {args.method} is not a method for {which}. The methods are {', '.join(methods)}."
            )

    def read(self, data: Data, models: Models) -> dict[str, Any]:
        if is_counted(self._args):
            return {"noise": read_counts(self._args, data, self._y)}
        if self._args.sigma_formula:
            return {"sigma": sigma_function(self._args.sigma_formula, data)}
        args, sigma = self._args, self._sigma(data)
        if is_autocorrelated(args):
            return {"sigma": sigma, "noise": read_drift(args, data, models.along(data), self._y)}
        method: Any = "reml" if args.method in (None, "all") else args.method
        if args.series:
            return {"sigma": sigma, "noise": read_series(args, data, models.along(data), self._groupings, method)}
        cov = self._covariance(data, sigma)
        if not self.is_budget:
            return {"sigma": sigma} if cov is None else {"cov": cov}
        names = data.labels("--label", args.label).tolist() if args.label else self._row_names(data)
        sources = [make_source(stated, data, self._matrices, names) for stated in self._stated]
        if cov is not None or sigma is not None:
            sources.insert(0, self._first_source(data, sigma, cov, names))
        elif args.dof or not sources:
            flag = "--dof" if args.dof else f"--method {args.method}"
            raise InputError(
                f"{flag} needs stated errors: --sigma or --cov{'' if args.dof else ', a budget, or --series'}."
            )
        needs_dof = args.method != "all" and method not in ("fixed", "birge", "least-change")
        if needs_dof and all(np.isinf(source.dof).all() for source in sources):
            data.note("No source has degrees of freedom, so all were taken as known. To adjust them, give their dof.")
        scale_dof = np.inf if args.scale_dof is None else args.scale_dof
        return {"noise": Budget(*sources, method=method, scale_dof=scale_dof)}

    def _sigma(self, data: Data) -> Floats | None:
        args = self._args
        if args.sigma:
            sigma, name = data.readings("--sigma", args.sigma), f"--sigma {args.sigma}"
        elif self._y and not args.cov and (written := data.written_uncertainties(self._y)) is not None:
            sigma, name = written, f"the uncertainty of {self._y}"
            data.note(f"The uncertainties written in the cells of {self._y} were used as sigma.")
        else:
            return None
        fitted = ~np.isnan(data.readings("--y", self._y)) if self._y else True
        # In a budget, other sources may give a datum its variance.
        least = np.minimum(sigma.real, sigma.imag) if np.iscomplexobj(sigma) else sigma
        wrong = least < 0 if self._stated else least <= 0
        data.refuse(
            wrong & fitted, f"{name} is {{}}; it must be positive. To leave the row out, empty its cell.", least
        )
        return np.where(fitted, sigma, np.nan)

    def _covariance(self, data: Data, sigma: Floats | None) -> Floats | None:
        if self._matrix is None:
            return None
        matrix = self._matrices.get(self._matrix, getattr(self._args, self._matrix), data)
        if self._matrix == "cov":
            return matrix
        if sigma is None:
            raise InputError(
                f"--{self._matrix} needs --sigma, the standard deviations that the correlations are between."
            )
        return matrix * np.outer(sigma, sigma)

    def _first_source(self, data: Data, sigma: Floats | None, cov: Floats | None, names: list[str]) -> Source:
        dof = data.values("--dof", self._args.dof or "inf", infinite=True)
        if cov is not None:
            with about("--dof"):
                return Pattern(cov, one_dof(dof), "stated covariance", names=names)
        assert sigma is not None
        # Among several independent sources, each needs a name before the row's.
        return Independent(sigma, each_dof(data, dof, sigma), "sigma" if self._stated else None, names=names)

    @staticmethod
    def _row_names(data: Data) -> list[str]:
        """The first column if it is text that tells the rows apart, and otherwise their lines."""
        labels: list[str] = data.table.labels(next(iter(data.table)))[data.rows].tolist()
        if len(set(labels)) == len(labels) and all(label[:1].isalpha() for label in labels):
            return labels
        return [f"line {line}" for line in data.table.lines[data.rows]]

    def errors_in_x(self, data: Data, models: Models, usable: bool) -> dict[str, Floats] | None:
        """From `--sigma-x`, or else from the cells, if the other errors are `usable` with them."""
        variables, errors = models.variables, {}
        for entry in self._args.sigma_x or ():
            name, text = (None, entry) if entry in data.table else split_name(entry)
            if name is None and len(variables) != 1:
                raise InputError(f"The model has {len(variables)} variables, so write --sigma-x VARIABLE={text}.")
            if (name := name or next(iter(variables))) not in variables:
                raise InputError(f"--sigma-x names {name!r}, which is not a variable. {suggest(name, variables)}")
            errors[name] = data.values("--sigma-x", text)
            data.refuse(errors[name] < 0, f"--sigma-x {text} is {{}}; it cannot be negative.", errors[name])
        for name, text in variables.items() if not errors else ():
            if usable and (written := data.written_uncertainties(text)) is not None:
                errors[name] = written
                data.note(f"The uncertainties written in the cells of {text} were used as errors in {name}.")
            elif any(data.table.uncertainties(column) is not None for column in data.columns_in(text)):
                data.note(
                    f"The uncertainties in the cells of {text} were not used: they need plain --sigma.", doubt=True
                )
        return errors if any(values.any() for values in errors.values()) else None

    def roles(self, data: Data) -> dict[str, str]:
        """What the report says of the columns that were used."""
        args = self._args
        along = "the time" if is_autocorrelated(args) else "the variable of the tilt"
        quantities = {"sigma": args.sigma, "dof": args.dof, along: args.along}
        quantities |= {"the trials": args.trials, "the read variance": args.read_variance}
        roles = {role: data.describe(text) for role, text in quantities.items() if text and text.lower() != "inf"}
        if args.sigma_formula:
            roles["sigma"] = f"{args.sigma_formula}, from the fitted curve"
        if args.series:
            roles["the series"] = f"the column {data.label_column('--series', args.series)!r}"
        return roles | ({f"the {self._matrix} file": getattr(args, self._matrix)} if self._matrix else {})
