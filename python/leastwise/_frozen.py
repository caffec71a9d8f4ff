"""A base for immutable objects that still compute their attributes on first use."""

from contextlib import nullcontext
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import numpy as np

T = TypeVar("T")


def read_only(value: T) -> T:
    """Lock an array against writing. Anything else passes through."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return value


class Frozen:
    """Attributes are set once, through `_set`, and their arrays cannot be written."""

    #: Cached attributes that hold objects of the core, which do not pickle and are rebuilt on demand.
    _transient: tuple[str, ...] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # In Python 3.11 each cached property has one lock for all instances. Two threads can deadlock on them, and a
        # fork can inherit one that is held. Later versions have none: at worst, a value is computed twice.
        for attribute in vars(cls).values():
            if isinstance(attribute, cached_property) and hasattr(attribute, "lock"):
                attribute.lock = nullcontext()

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} cannot be changed")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} cannot be changed")

    def __getstate__(self) -> dict[str, Any]:
        # Of a copy, since another thread may be adding a cached attribute.
        return {name: value for name, value in self.__dict__.copy().items() if name not in self._transient}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
