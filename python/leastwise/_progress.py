"""Showing that long work is under way."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any, Self, TypeAlias

from ._errors import InputError

ProgressOption: TypeAlias = bool | Callable[[int, int], object]

_QUIET_SECONDS = 2.0


def _has_audience() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Calls the user's function or, after a quiet spell, draws a bar on a terminal or in a notebook."""

    def __init__(self, option: ProgressOption, total: int, unit: str) -> None:
        if not (isinstance(option, bool) or callable(option)):
            raise InputError(f"progress must be True, False or a function of (done, total), not {option!r:.60}.")
        self._option, self._total, self._unit = option, total, unit
        self._began = time.monotonic()
        self._bar: Any = None

    def update(self, done: int) -> None:
        if callable(self._option):
            self._option(done, self._total)
        elif self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif (
            self._option and done < self._total and time.monotonic() - self._began > _QUIET_SECONDS and _has_audience()
        ):
            # The plain bar serves notebooks too, and needs no widgets there.
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=done, unit=self._unit, unit_scale=True, leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
