"""The lines of a text, cut out only when they are asked for."""

from collections.abc import Sequence
from typing import overload

import numpy as np

# A string from an open file may hold half of a surrogate pair.
_CODEC = ("utf-8", "surrogatepass")


class Lines(Sequence[str]):
    """Like `text.split("\\n")`, which for a large file of numbers takes a third as long as converting them."""

    def __init__(self, text: str) -> None:
        self._bytes = text.encode(*_CODEC)
        breaks = np.flatnonzero(np.frombuffer(self._bytes, np.uint8) == ord("\n"))
        self._breaks = np.concatenate([[-1], breaks, [len(self._bytes)]]).data

    def joined(self, start: int, stop: int) -> str:
        """One line or more, with the line ends between them."""
        return self._bytes[self._breaks[start] + 1 : self._breaks[min(stop, len(self))]].decode(*_CODEC)

    def __len__(self) -> int:
        return len(self._breaks) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            start, stop, step = index.indices(len(self))
            return self.joined(start, stop).split("\n")[::step] if start < stop else []
        if index < 0:
            index += len(self)
        return self._bytes[self._breaks[index] + 1 : self._breaks[index + 1]].decode(*_CODEC)
