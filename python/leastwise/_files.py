"""Writing a file so that a failure leaves nothing half-written."""

from __future__ import annotations

import contextlib
import os
import stat

from ._errors import InputError


def write_atomically(path: str | os.PathLike[str], data: str | bytes) -> None:
    """Put `data` at `path` whole, or leave what was there. Text is written as UTF-8, with its line ends as they are."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
    name = os.fsdecode(path)
    try:
        _write(name, content)
    except BrokenPipeError:
        raise
    except (OSError, ValueError) as error:
        reason = "its folder does not exist" if isinstance(error, FileNotFoundError) and name else None
        raise InputError(f"{name!r} cannot be written: {reason or getattr(error, 'strerror', error)}.") from error


def _write(name: str, content: bytes) -> None:
    try:
        mode = os.stat(name).st_mode
    except FileNotFoundError:
        mode = None
    if not os.path.basename(name) or (mode is not None and not stat.S_ISREG(mode)):
        # A pipe or a device must not be replaced by a file, and a folder gives its own error here.
        with open(name, "wb") as stream:
            stream.write(content)
        return
    # Through a symbolic link, it is the file behind it that changes.
    target = os.path.realpath(name)
    if mode is not None:
        # Replacing needs only the folder's permission, so ask for the file's own.
        os.close(os.open(target, os.O_WRONLY))
    draft = os.path.join(os.path.dirname(target), f".leastwise-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            if mode is not None:
                os.chmod(draft, stat.S_IMODE(mode))
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except BaseException:
        with contextlib.suppress(OSError):
            os.remove(draft)
        raise
