"""Showing that long work is under way."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any, Self, TypeAlias

from ._errors import InputError

ProgressOption: TypeAlias = bool | Callable[[int, int], object]

_QUIET_SECONDS = 2.0
#: From this total on, counts are shown in thousands.
_MANY = 10_000


def _has_audience() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):
        # A program that embeds Python may have closed standard error, or put anything in its place.
        return False


def _bar(done: int, total: int | None, unit: str) -> Any:
    """The plain bar serves notebooks too, and needs no widgets there."""
    from tqdm import tqdm

    class Bar(tqdm):  # type: ignore[type-arg]
        # tqdm would leave a thread running, which makes a later fork unsafe.
        monitor_interval = 0

    return Bar(total=total, initial=done, unit=unit, unit_scale=(total or 0) >= _MANY, miniters=1, leave=False)


class Progress:
    """Calls the user's function or, after a quiet spell, draws a bar on a terminal or in a notebook."""

    def __init__(self, option: ProgressOption, total: int, unit: str, *, is_limit: bool = False) -> None:
        """If `total` is only a limit that is seldom reached, a count stands in for the bar."""
        if not (isinstance(option, bool) or callable(option)):
            raise InputError(f"progress must be True, False or a function of (done, total), not {option!r:.60}.")
        self._option, self._total, self._unit = option, total, unit
        self._is_limit = is_limit
        self._began = time.monotonic()
        self._bar: Any = None

    def update(self, done: int) -> None:
        if callable(self._option):
            self._option(done, self._total)
        elif self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._option and (self._is_limit or done < self._total) and self._is_overdue():
            self._bar = _bar(done, None if self._is_limit else self._total, self._unit)

    def _is_overdue(self) -> bool:
        return time.monotonic() - self._began > _QUIET_SECONDS and _has_audience()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
