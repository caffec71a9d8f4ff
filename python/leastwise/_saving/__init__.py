"""Saving a fit as versioned JSON, and loading it. `docs/saving.md` defines the format."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._files import write_atomically
from .._format.fields import Field
from .._model.model import ModelLike
from .._results.fit import Fit
from . import document
from .fit import read_fit, write_fit
from .reattach import with_functions


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    try:
        content = document.encode(write_fit(fit), fit._solved.problem.noise.format_version)
    except InputError as error:
        raise InputError(f"This fit cannot be saved: {error}") from None
    write_atomically(path, content)


def load(path: str | os.PathLike[str], *, model: ModelLike | Mapping[Any, ModelLike] | None = None) -> Fit:
    """Read a fit that `fit.save` wrote. Nothing in the file is executed, and the fit is not made again.

    The file holds the model itself, unless that was a function that could not be compiled for every x. Such a fit
    still reports and derives. To predict or refit with it, pass the function again as `model`: for a `Joint`, one
    function or a mapping from labels to functions. It is checked against the saved values.

    Raises:
        InputError: The file cannot be read, is damaged, is past a limit, or comes from a newer version of leastwise.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    name = os.fsdecode(path)
    try:
        fit = read_fit(_read_document(name))
    except InputError as error:
        raise InputError(f"{name!r} cannot be loaded: {error}") from None
    except MemoryError:
        raise InputError(f"{name!r} cannot be loaded: there is not enough memory for it.") from None
    return fit if model is None else with_functions(fit, model)


def _read_document(name: str) -> Field:
    try:
        with open(name, "rb") as stream:
            return document.decode(stream)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', error)}.") from error
