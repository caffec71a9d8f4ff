"""`--plot [KIND=]FILE`."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._analysis.average import Average
from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.deviates import Deviates
from .._analysis.profile import Profile
from .._analysis.rounding import DigitTable, Rounded
from .._errors import InputError, suggest
from .._results.fit import Fit
from .._results.methods import MethodComparison
from .._results.noise import BudgetResult, SeriesResult
from .values import split_name

ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
#: What each kind of plot draws, in order of preference, and the option that makes it.
KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "fit": ((Fit,), "one model and one method"),
    "residuals": ((Fit,), "one model and one method"),
    "correlation": ((Fit,), "one model and one method"),
    "maps": ((Fit,), "--shared or --joint"),
    "local": ((Fit,), "--shared or --local"),
    "rounding": ((DigitTable, Rounded, Fit), "one model and one method"),
    "deviates": ((Deviates, SeriesResult), "--series or --deviates"),
    "tilt_shift": ((Deviates, SeriesResult), "--series or --deviates"),
    "budget": ((BudgetResult,), "a budget"),
    "average": ((Average,), "one quantity after --average"),
    "profile": ((Profile,), "--profile"),
    "bootstrap": ((Bootstrap,), "--bootstrap"),
}


def read_plots(words: Iterable[str] | None) -> list[tuple[str | None, str]]:
    """Each plot's kind, or None for the usual one, and its file."""
    plots = [split_name(word.replace("tilt-shift=", "tilt_shift=")) for word in words or ()]
    for kind, path in plots:
        if kind is not None and kind not in KINDS:
            raise InputError(f"--plot {kind} is not a kind of plot. {suggest(kind, KINDS)}")
        if os.path.splitext(path)[1].lower() not in ENDINGS:
            raise InputError(f"--plot {path}: the file's ending sets its format. {suggest('', ENDINGS)}")
    return plots


def _subject(sections: Sequence[Any], kind: str | None) -> Any:
    results = [*sections, *(section.noise for section in sections if isinstance(section, Fit))]
    types, needs = (
        KINDS[kind]
        if kind
        else ((MethodComparison, Comparison, Average, Fit), "one model, or one quantity after --average")
    )
    for wanted in types:
        if found := [result for result in results if isinstance(result, wanted)]:
            if len(found) == 1:
                return found[0]
            break
    raise InputError(f"--plot{f' {kind}' if kind else ''} needs {needs}.")


def draw(sections: Sequence[Any], kind: str | None, path: str, titles: Mapping[str, str]) -> bytes:
    """`titles` has what to write on an axis in place of the library's word for it."""
    from .. import plots
    from ..plots._canvas import OFFSCREEN, plain

    subject, stream = _subject(sections, kind), io.BytesIO()
    figure = getattr(plots, kind)(subject, OFFSCREEN) if kind in plots.__all__ else subject.plot(OFFSCREEN)
    for axes in figure.axes if isinstance(subject, Fit) else ():
        for label in (axes.xaxis.label, axes.yaxis.label):
            if title := titles.get(label.get_text()):
                label.set_text(plain(title))
    figure.savefig(stream, format=os.path.splitext(path)[1][1:].lower(), dpi=200)
    return stream.getvalue()
