"""Where results go. Everything is checked and made before the first file is written."""

from __future__ import annotations

import contextlib
import io
import os
import stat
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from .._errors import InputError, suggest
from .._files import write_atomically
from .._results.fit import Fit
from .plotting import draw, read_plots
from .report import Report

FORMATS = {"text": ".txt", "markdown": ".md", "latex": ".tex", "json": ".json", "html": ".html", "csv": ".csv"}


def choose_format(args: Namespace, default: str) -> str:
    """`--format`, or else what the ending of `--output` implies."""
    ending = os.path.splitext(args.output or "")[1].lower()
    if not args.format and ending in (".pdf", ".png", ".svg", ".xlsx", ".xls", ".docx"):
        raise InputError(
            f"A report cannot be written as {ending}. {suggest('', FORMATS.values())} For a plot, use --plot."
        )
    implied = {ending: name for name, ending in FORMATS.items()} | {".htm": "html"}
    return str(args.format or implied.get(ending, default))


def _identity(path: str) -> Any:
    """The same for all names of one file, whether or not it exists yet. None for a pipe or a device."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(os.path.expanduser(path))
    except (OSError, ValueError, AttributeError):
        return None if path == "-" or "\0" in path else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def check_targets(args: Namespace, inputs: Iterable[str]) -> None:
    """Refuse a path that would replace an input or another output, or that cannot be written."""
    targets = [("--output", None if args.output == "-" else args.output), ("--save", getattr(args, "save", None))]
    targets += [("--plot", path) for _, path in read_plots(getattr(args, "plot", None))]
    taken = {_identity(path): "an input" for path in inputs}
    for flag, path in ((flag, path) for flag, path in targets if path is not None):
        if path in ("", "-") or os.path.isdir(path):
            raise InputError(f"{flag} needs the name of a file, not {path!r}.")
        if (identity := _identity(path)) is None:
            continue
        if identity in taken:
            raise InputError(f"{flag} {path} would overwrite {taken[identity]}. Choose another name.")
        taken[identity] = f"the file of {flag}"
        if not os.path.isdir(folder := os.path.dirname(os.path.realpath(path))):
            raise InputError(f"{flag} {path} cannot be written: its folder does not exist.")
        if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
            raise InputError(f"{flag} {path} cannot be written: permission denied.")


def deliver(report: Report, args: Namespace, fit: Fit | None = None) -> int:
    """Write what the options ask for, and give the exit status. `fit` is the one to save."""
    text = report.render(args.format)
    pictures = {path: draw(report.sections, kind, path, report.axis_titles) for kind, path in read_plots(args.plot)}
    if fit is not None and args.save:
        fit.save(args.save)
    for path, picture in pictures.items():
        write_atomically(path, picture)
    write(text, args.output)
    return 0 if report.converged else 1


def write(text: str, path: str | None) -> None:
    if path not in (None, "-"):
        write_atomically(path, text)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file or a pipe gets UTF-8 whatever the locale, and a terminal what it can show.
        with contextlib.suppress(ValueError):
            sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    print(text, end="", flush=True)
