"""The limits on a saved file. They are checked on its bytes, before any of it is parsed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .._errors import InputError

MAX_BYTES = 1_000_000_000
MAX_NESTING = 12
#: Numbers and everything else between commas.
MAX_ENTRIES = 50_000_000
#: Lists, objects and texts together. Each takes several times the memory of a number.
MAX_ITEMS = 5_000_000
#: The parameters of a Joint's models, summed over its labels. It can be large in a small file.
MAX_JOINT_TERMS = 1_000_000

CHUNK = 1 << 20

_PLAIN = bytes(set(range(256)) - set(b'"[]{},'))


def past_limit(what: str, limit: int) -> InputError:
    return InputError(f"it has more than {limit:,} {what}, which is the limit for a saved fit.")


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise past_limit("bytes", MAX_BYTES)


def check_entries(count: int) -> None:
    if count > MAX_ENTRIES:
        raise past_limit("entries", MAX_ENTRIES)


def within_limits(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The same chunks of JSON, up to the first that passes a limit."""
    size = depth = entries = items = 0
    in_text, pending = False, b""
    for chunk in chunks:
        check_size(size := size + len(chunk))
        plain = pending + chunk
        if b"\\" in plain:
            plain = plain.replace(b"\\\\", b"").replace(b'\\"', b"")
        # An escape may be cut in two by the end of the chunk.
        pending = b"\\" if plain.endswith(b"\\") else b""
        pieces = plain.translate(None, _PLAIN).split(b'"')
        signs = b"".join(pieces[in_text::2])
        items += (len(pieces) - in_text) // 2 + signs.count(b"[") + signs.count(b"{")
        entries += signs.count(b",")
        in_text ^= len(pieces) % 2 == 0
        brackets = np.frombuffer(signs.translate(bytes.maketrans(b"[{]}", b"\1\1\xff\xff"), b","), np.int8)
        if depth + np.cumsum(brackets).max(initial=0) > MAX_NESTING:
            raise past_limit("levels of nesting", MAX_NESTING)
        depth += int(brackets.sum())
        check_entries(entries)
        if items > MAX_ITEMS:
            raise past_limit("lists, objects and texts", MAX_ITEMS)
        yield chunk
