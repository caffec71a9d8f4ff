"""The `leastwise` command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .._errors import InputError, NoSolutionError
from .messages import Note, tell, with_flags
from .parser import parse_arguments

NOT_CONVERGED, BAD_INPUT, INTERNAL_ERROR = 1, 2, 3
# As a shell reports a process that SIGINT or SIGPIPE ended.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status. Errors are a line on standard error."""
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except NoSolutionError as error:
        message, status = str(error), NOT_CONVERGED
    except (InputError, ImportError) as error:
        message, status = str(error), BAD_INPUT
    except OSError as error:
        message, status = f"{error.filename or 'The output'} cannot be used: {error.strerror or error}.", BAD_INPUT
    except MemoryError:
        message, status = "There is not enough memory for this.", BAD_INPUT
    except Exception as error:
        if os.environ.get("LEASTWISE_TRACEBACK"):
            raise
        message = f"This is a fault in leastwise: {error!r}. Set LEASTWISE_TRACEBACK=1 to see where."
        status = INTERNAL_ERROR
    tell("error", message)
    return status


def _run(argv: Sequence[str]) -> int:
    args = parse_arguments(argv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        # Imported late, so that --help does not wait for the fitter.
        status: int = import_module(f".{args.command}", __name__).run(args)
    kinds: dict[str, str] = {}
    for warning in caught:
        kinds.setdefault(with_flags(str(warning.message)), "note" if warning.category is Note else "warning")
    for message, kind in kinds.items():
        tell(kind, message)
    return status
