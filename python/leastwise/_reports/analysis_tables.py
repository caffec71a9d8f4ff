"""The reports of profiles, bootstraps and comparisons of fits."""

from __future__ import annotations

import math

from .._analysis.bootstrap import Bootstrap
from .._analysis.comparison import Comparison
from .._analysis.profile import Profile
from .._protocol import Floats
from .._results.fit import Fit
from .cells import count, decimals, figure, measured, percent, plural
from .document import Document, Number, Table


def _interval_columns(values: Floats, lower: Floats, upper: Floats) -> tuple[list[str], list[str]]:
    """Each end to the place of the third digit of its distance from the value."""

    def cell(end: float, value: float) -> Number:
        if not math.isfinite(end) or end == 0 or end == value:
            return figure(end, 6)
        places = math.floor(math.log10(abs(end))) - math.floor(math.log10(abs(end - value)))
        return figure(end, min(max(places + 3, 3), 16))

    return list(map(cell, lower, values)), list(map(cell, upper, values))


def profile(profile: Profile) -> Document:
    fit, level = profile.fit, f"{100 * profile.level:.6g}%"
    problem, estimates = fit._solved.problem, [fit[name] for name in profile.names]
    lower, upper = _interval_columns(profile.values, profile.lower, profile.upper)
    columns: dict[str, list[str]] = {
        "parameter": list(profile.names),
        "value(stderr)": [measured(each.value, each.stderr) for each in estimates],
        "lower": lower,
        "upper": upper,
        "below": list(map(figure, profile.values - profile.lower)),
        "above": list(map(figure, profile.upper - profile.values)),
        "if linear": [figure(each.uncertainty(profile.level)) for each in estimates],
    }
    least, most = figure(profile.threshold.min(), 4), figure(profile.threshold.max(), 4)
    rise = least if least == most else f"{least} to {most}"
    if own := problem.noise.wording.profile_ends:
        ends = own.format(rise=rise)
    elif fit.absolute:
        ends = f"where chi-squared has risen by {rise} (absolute errors, normal distribution)"
    else:
        ends = (
            f"where chi-squared has risen by {rise} times {figure(fit.scale, 4)} squared (scaled errors, Student's t)"
        )
    title = f"{level} profile intervals of {fit.model.description}"
    return Document(title, [("Ends", ends)], [Table.of_columns("", columns)], list(profile.notes))


def _draws(bootstrap: Bootstrap) -> str:
    fit, problem = bootstrap.fit, bootstrap.fit._solved.problem
    wording = problem.noise.wording
    if bootstrap.method == "residuals":
        how = "the weighted residuals, drawn with replacement" + wording.after_residuals
    elif wording.draws is not None:
        how = wording.draws
    else:
        how = "Gaussian errors " + ("of the stated size" if fit.absolute else f"scaled by {figure(fit.scale, 4)}")
    return how + wording.after_draws + ("; the priors are drawn too" if problem.priors else "")


def _errors_compared(fit: Fit) -> str:
    own = fit._solved.problem.noise.wording.comparison_errors
    return own or ("absolute" if fit.absolute else "scaled, and the scale counts as estimated")


def bootstrap(bootstrap: Bootstrap) -> Document:
    fit, size = bootstrap.fit, len(bootstrap.samples)
    lower, upper = _interval_columns(bootstrap.values, *bootstrap.interval())
    columns: dict[str, list[str]] = {
        "parameter": list(bootstrap.names),
        "value(stderr)": list(map(measured, bootstrap.values, bootstrap.stderr)),
        "the fit's stderr": list(map(figure, fit.stderr)),
        "bias": list(map(figure, bootstrap.bias)),
        "2.5%": lower,
        "97.5%": upper,
    }
    facts = [
        ("Samples", f"{size}, which leave the errors uncertain by {percent((2 * (size - 1)) ** -0.5)} or more"),
        ("Drawn", _draws(bootstrap)),
    ]
    title = f"Bootstrap of {fit.model.description}"
    return Document(title, facts, [Table.of_columns("", columns)], list(bootstrap.notes))


def comparison(comparison: Comparison) -> Document:
    columns: dict[str, list[str]] = {
        "model": list(comparison.models),
        "estimated": list(map(count, comparison.parameters)),
        "chi-squared": [figure(each, 5) for each in comparison.chi2],
        "dse": [figure(each, 4) for each in comparison.dse],
        "AIC": [decimals(each, 2) for each in comparison.aic],
        "dAIC": [decimals(each, 2) for each in comparison.delta_aic],
        "BIC": [decimals(each, 2) for each in comparison.bic],
        "dBIC": [decimals(each, 2) for each in comparison.delta_bic],
        "weight": list(map(percent, comparison.weights)),
    }
    kinds = dict.fromkeys(map(_errors_compared, comparison.fits))
    facts = [
        ("Errors", "; or ".join(kinds)),
        ("Least AIC", comparison.best),
        ("Least BIC", comparison.models[comparison.bic.argmin()]),
    ]
    title = f"{plural(len(comparison.models), 'fit')} to {plural(comparison.fits[0].count, 'point')} compared"
    return Document(title, facts, [Table.of_columns("", columns)], list(comparison.notes))
