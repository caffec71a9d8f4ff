"""`leastwise show`."""

from __future__ import annotations

from argparse import Namespace

from .._analysis.deviates import deviates
from .._errors import InputError
from .._results.noise import SeriesResult
from .._saving import load
from . import analysis, output
from .job import annotated


def run(args: Namespace) -> int:
    analysis.check_options(args)
    args.format = output.choose_format(args, "text")
    output.check_targets(args, args.files)
    fits = {path: annotated(load(path)) for path in args.files}
    if len(fits) > 1:
        if args.deviates:
            raise InputError("--deviates is for a single fit.")
        return output.deliver(analysis.of_fits(fits, args, []), args)
    if args.average is not None:
        raise InputError("--average needs several saved fits.")
    (fit,) = fits.values()
    report = analysis.of_fit(fit, args)
    if args.deviates:
        if not isinstance(fit.noise, SeriesResult):
            raise InputError("--deviates needs a fit that was made with --series.")
        report.add("--deviates", deviates(fit))
    return output.deliver(report, args)
