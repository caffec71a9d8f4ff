"""`leastwise fit`."""

from __future__ import annotations

import warnings
from argparse import Namespace

import numpy as np

from .._analysis.deviates import Deviates, deviates
from .._errors import InputError, NoSolutionError
from .._reports.document import Document
from .._results.fit import Fit
from . import analysis, output
from .analysis import OF_ONE_FIT, flags_given
from .data import Data, about, read_data
from .groups import fit_groups
from .job import Job, annotated, note_dropped
from .messages import Note, tell, with_flags
from .report import Report
from .shared import add_groups


def run(args: Namespace) -> int:
    analysis.check_options(args)
    args.format = output.choose_format(args, "csv" if args.by else "text")
    if args.shared:
        _pose_as_joint(args)
    data = read_data(args)
    job = Job(args, data)
    output.check_targets(args, [args.file, *job.weighting.files, *job.models.files])
    several, fit = len(job.models.models) > 1, None
    _check_together(args, several)
    args.predict = args.predict and [job.models.by_variable(word) for word in args.predict]
    try:
        if args.by:
            report = fit_groups(job, data)
        elif args.method == "all":
            report = _methods(job, data)
        elif several:
            fits = job.fit_each(data)
            note_dropped(data, next(iter(fits.values())).rows)
            fits = {name: annotated(each) for name, each in fits.items()}
            report = analysis.of_fits(fits, args, list(map(with_flags, data.notes)))
        else:
            fit = job.fit(data)
            note_dropped(data, fit.rows)
            fit = annotated(fit, data)
            report = analysis.of_fit(fit, args)
            if args.shared:
                add_groups(report, fit, data.label_column("--by", args.joint))
            if args.deviates is not None:
                report.add("--deviates", _deviates(fit, job, data))
    finally:
        # A doubt may be why the fit failed.
        for doubt in data.doubts:
            tell("warning", doubt)
    for axis, text in {**job.models.variables, "observed": args.y}.items():
        report.axis_titles[axis] = data.column(text) or text
    status = output.deliver(report, args, fit)
    if args.format == "csv":
        for note in fit.notes if fit else data.notes:
            if note not in data.doubts:
                warnings.warn(note, Note, stacklevel=1)
    return status


def _pose_as_joint(args: Namespace) -> None:
    """Groups that share parameters are one fit, with all that a single fit offers."""
    if not args.by:
        raise InputError("--shared needs --by, the column whose labels share these parameters.")
    if args.joint or args.local or args.equations or len(args.model or ()) > 1:
        raise InputError("--shared takes one --model, and cannot go with --joint, --local or --equations.")
    args.joint, args.by = args.by, None


def _check_together(args: Namespace, several: bool) -> None:
    single = ("save", "deviates")
    if args.average is not None and not several:
        raise InputError("--average needs several models. Repeat --model, or give a family.")
    if several and (args.by or args.method == "all"):
        raise InputError(f"{'--by' if args.by else '--method all'} takes one model, not several.")
    if args.by and args.method == "all":
        raise InputError("--by takes one method, not all.")
    if args.by:
        mode, excluded = "--by", (*single, "plot", *(name for name in OF_ONE_FIT if name not in ("round", "derive")))
    elif args.method == "all":
        mode, excluded = "--method all", (*single, *OF_ONE_FIT)
    else:
        mode, excluded = "several models", single if several else ()
    for flag in flags_given(args, excluded):
        raise InputError(f"{flag} is for a single fit, and cannot go with {mode}.")
    if args.deviates == "" and not args.series:
        raise InputError("--deviates needs the column that names each row's series, or --series.")


def _methods(job: Job, data: Data) -> Report:
    comparison = job.compare_methods(data)
    fits = [fit for fit in comparison.values() if fit is not None]
    if not fits:
        raise NoSolutionError(f"No method has a solution. {next(iter(comparison.reasons.values()))}")
    comparison._set(_reasons={method: with_flags(reason) for method, reason in comparison.reasons.items()})
    note_dropped(data, fits[0].rows)
    report, notes = Report.of(comparison, all(fit.converged for fit in fits)), list(map(with_flags, data.notes))
    report.sections.append(Document("The data", notes=notes))
    report.extend(lambda _: {"converged": report.converged, "notes": notes})
    return report


def _deviates(fit: Fit, job: Job, data: Data) -> Deviates:
    column = job.args.deviates or job.args.series
    labels, fitted = data.labels("--deviates", column), np.isin(np.arange(len(data)), fit.rows)
    data.refuse(fitted & (labels == ""), f"--deviates needs a label in {column!r} for every row that is fitted.")
    with about("--deviates"):
        return deviates(fit, labels, job.models.along(data))
