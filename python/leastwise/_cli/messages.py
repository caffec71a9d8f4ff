"""The library's messages, reworded for someone who types options."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError

_READING = "delimiter|decimal|encoding|header|sheet|table|comment|footer|ragged"
_QUOTED = r"'[^']*'|\"[^\"]*\""
_SETTINGS = {"start": "--start", "fixed": "--fixed", "tied": "--tied", "bounds": "--bounds", "priors": "--priors"}
_PHRASES = {
    "Give sigma with absolute=True": "Give --sigma with --absolute",
    "absolute=False cannot go with noise": "--no-absolute cannot go with --series or a budget",
    "Pass noise=lw.Poisson() in place of sigma": "Give --noise poisson in place of --sigma",
    "with fractional=True": "with the word fractional",
    "np.hypot(0.05 * curve, 0.1)": "--sigma 'hypot(0.05*curve, 0.1)'",
    "pass absolute=False": "give --no-absolute",
    "Give another start": "Give another --start",
    "profile() gives": "--profile gives",
    "x is not one array. Give along": "the model has no single variable. Give --along",
    "tilt needs along, the variable that it runs along, since x is not one array": "--tilt needs --along",
    "give max_increase": "give --max-increase",
    "order is only for method=": "--order is only for round=",
    "use fixed.": "use --fixed.",
    "use Known(sd=1)": "give --scatter 1",
    "give a Known, or set None": "give a size, or give none",
    "Add data, or fit without noise": "Add data, or leave out --noise",
    "fit without noise": "leave out --series",
    "Try a better start": "Try a better --start",
    "Try another start": "Try another --start",
    "or search=True": "or --search",
    "with bounds or a start": "with --bounds or a --start",
    "Give a start": "Give a --start",
    "pass unconverged=": "give unconverged=",
    "sigma_x needs sigma for y": "--sigma-x needs --sigma",
    "cannot go with cov or noise": "cannot go with correlations, series or a budget",
    'Series(..., method="ml")': "--method ml",
    "fit with noise=lw.Autocorrelated()": "give --noise autocorrelated",
    "lw.Autocorrelated fits": "--noise autocorrelated fits",
    "scale_dof=0.5": "--scale-dof 0.5",
    "Fit without loss": "Leave out --loss",
}
_LEADING = re.compile(r"^(?:max_increase|max_iterations|loss_scale|scale_dof|loss|tolerance|threads|digit|seed)(?= )")
# Quoted text comes first, so that what the user wrote is left as it is.
_PYTHON = re.compile(
    rf"(?<![\w=])(?:{_QUOTED})"
    rf"|(?<![-\w])(?P<option>{_READING}|method|round|unconverged)=(?!=)(?P<value>{_QUOTED}|-?\w+)?"
    rf"|(?<![-\w])(?P<setting>{'|'.join(_SETTINGS)})(?:\['(?P<name>[^']*)'\](?:\[[01]\])?|(?= names ))"
)


class Note(UserWarning):
    """A note that the report's format has no room for, and that goes to standard error with the warnings."""


def _as_flag(match: re.Match[str]) -> str:
    if match["setting"]:
        return f"{_SETTINGS[match['setting']]} {match['name'] or ''}".strip()
    if not match["option"]:
        return match[0]
    if (value := match["value"]) is None:
        return f"--{match['option']}"
    word = value[1:-1] if value[0] in "'\"" else {"True": "yes", "False": "no"}.get(value, value)
    return f"--{match['option']} {repr(word) if word in (',', '.') else shlex.quote(word)}"


def with_flags(message: str) -> str:
    """`decimal=','` becomes `--decimal ','`, and so on."""
    for python, typed in _PHRASES.items():
        message = message.replace(python, typed)
    message = _LEADING.sub(lambda name: f"--{name[0].replace('_', '-')}", message)
    return _PYTHON.sub(_as_flag, message)


@contextmanager
def other_file() -> Iterator[None]:
    """The options for reading apply to the data alone, so an error about another file must not offer them."""
    try:
        yield
    except InputError as error:
        sentences = re.split(r"(?<=\.) (?=[A-Z])", str(error))
        if len(sentences) < 2 or not re.search(rf"\b(?:{_READING})=", sentences[-1]):
            raise
        advice = "Save it as plain UTF-8 CSV, with decimal points."
        raise InputError(" ".join([*sentences[:-1], advice])) from None


def tell(kind: str, message: str) -> None:
    """One line on standard error. Text from a file can neither break it nor send commands to the terminal."""
    line = "".join(character if character.isprintable() else " " for character in with_flags(message))
    print(f"leastwise: {kind}: {line}", file=sys.stderr)
