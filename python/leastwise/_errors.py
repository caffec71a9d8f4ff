"""The exceptions and the warning that leastwise raises."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_PACKAGE = os.path.dirname(__file__) + os.sep


class Fault(NamedTuple):
    """What an error of the core lays the blame on."""

    #: The fitted row at which a covariance fails to be positive definite.
    datum: int | None = None
    variances: Sequence[int] = ()
    #: Whether the variances are beyond the range of doubles.
    is_out_of_range: bool = False


class Error(Exception):
    """The base of every error that leastwise raises."""

    #: The core gives one, so that the message can be put in the user's terms.
    fault: Fault | None = None

    def __init__(self, *args: object, fault: Fault | None = None) -> None:
        super().__init__(*args)
        self.fault = fault


class InputError(Error, ValueError):
    """An argument or a file cannot be used. The message says what is wrong, where, and what to do."""


class MissingFunction(InputError):
    """A loaded fit was asked for something that needs the function which its file could not hold."""


class CannotRound(InputError):
    """A fit has no errors at which to round."""


class NoSolutionError(Error):
    """The chosen method has no solution for these data."""


class FitWarning(UserWarning):
    """A result was returned but needs a second look, for example because the fit did not converge."""


def warn(*messages: str) -> None:
    """Give a `FitWarning` for each, which points at the caller's own line."""
    for message in messages:
        frame, level = sys._getframe(), 1
        while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, FitWarning, stacklevel=level)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the `known` names, or lists them."""
    import difflib

    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    shown = ", ".join(repr(each) for each in names[:12]) + (", ..." if len(names) > 12 else "")
    return f"The choices are {shown}." if names else "There are none to choose from."


def choose(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not one of an option's `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument}={value!r} is not known. {suggest(value, choices)}")


def missing_extra(package: str, extra: str) -> ImportError:
    """The error for an optional dependency that is not installed."""
    return ImportError(
        f'This needs {package}. Install it with: pip install {package} (or, in a clone, pip install ".[{extra}]")'
    )


def reworded(error: Error, message: str) -> Error:
    """The same kind of error with another message."""
    return type(error)(message)


def listed(names: Iterable[object], most: int = 6) -> str:
    """Names for a sentence."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
