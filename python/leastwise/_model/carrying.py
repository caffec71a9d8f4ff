"""Carrying a lambda or a local function inside a pickle, which by itself can only refer to a function by name."""

from __future__ import annotations

import pickle
import sys
import threading
from typing import Any

#: Whoever sends work to other processes has imported one of these.
_PICKLERS = ("cloudpickle", "joblib.externals.cloudpickle", "dill")
_packing = threading.local()


def can_pickle(functions: object) -> bool:
    try:
        pickle.dumps(functions)
    except Exception:
        return False
    return True


def pack(functions: object) -> bytes | None:
    """Their code and their closures, if a pickler that can write these is at hand."""
    # A closure may hold the very model that is being packed.
    if getattr(_packing, "is_busy", False):
        return None
    _packing.is_busy = True
    try:
        pickler = next((sys.modules[name] for name in _PICKLERS if sys.modules.get(name)), None)
        return None if pickler is None else bytes(pickler.dumps(functions))
    except Exception:
        return None
    finally:
        _packing.is_busy = False


def unpack(packed: bytes) -> Any:
    """None where this process lacks the pickler, or something that the functions use."""
    try:
        return pickle.loads(packed)
    except Exception:
        return None
