"""The text of a saved file: its heading, its layout and its checksum."""

from __future__ import annotations

import codecs
import hashlib
import json
import os
from array import array
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from .._errors import InputError
from .._format import limits
from .._format.fields import Field
from .maps import uses_maps

FORMAT = "leastwise fit"
VERSION = 2

_COMPACT = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))
#: The numbers that one call of the encoder takes, and the entries that tell a list of lists from one of numbers.
_NUMBERS_AT_A_TIME = 50_000
_ENTRIES_SAMPLED = 20
_NOT_A_FIT = "it is not a file that fit.save wrote."


def _feed(add: Callable[[Any], object], value: Any) -> None:
    if isinstance(value, dict):
        add(b"{")
        for key in sorted(value):
            _feed(add, key)
            _feed(add, value[key])
        add(b"}")
    elif isinstance(value, list):
        add(b"[")
        try:
            add(_doubles(value))
        except TypeError:
            for entry in value:
                _feed(add, entry)
        add(b"]")
    elif isinstance(value, str):
        add(b'"' + value.encode("utf-8", "surrogatepass") + b'"')
    else:
        add(b"null" if value is None else _doubles([value]))


def _doubles(numbers: list[Any]) -> Any:
    # Adding zero drops the sign of a zero, which some JSON tools do not keep.
    return (np.frombuffer(array("d", numbers)) + 0.0).astype("<f8", copy=False)


def checksum(content: dict[str, Any]) -> str:
    """Of the values and not their spelling, so that a file may be reformatted or have its line ends changed."""
    digest = hashlib.sha256()
    _feed(digest.update, content)
    return digest.hexdigest()


def _lines(value: Any, indent: str = "") -> Iterator[str]:
    """A line for each member of a large object, and for each object in a list. Any other list takes one line."""
    inner = indent + " "
    if isinstance(value, dict) and any(isinstance(member, list | dict) for member in value.values()):
        for place, (key, member) in enumerate(value.items()):
            yield f"{',' if place else '{'}\n{inner}{json.dumps(key, ensure_ascii=False)}: "
            yield from _lines(member, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for place, entry in enumerate(value):
            yield f"{',' if place else '['}\n{inner}"
            yield from _lines(entry, inner)
        yield f"\n{indent}]"
    elif isinstance(value, list):
        yield from _one_line(value)
    else:
        yield json.dumps(value, ensure_ascii=False, allow_nan=False)


def _one_line(entries: list[Any]) -> Iterator[str]:
    """In pieces, since Ctrl-C is not noticed during one call of the encoder."""
    step = 1 if any(isinstance(entry, list) for entry in entries[:_ENTRIES_SAMPLED]) else _NUMBERS_AT_A_TIME
    yield "["
    for at in range(0, len(entries), step):
        yield "," * (at > 0)
        if step == 1 and isinstance(entries[at], list):
            yield from _one_line(entries[at])
        else:
            yield _COMPACT.encode(entries[at : at + step])[1:-1]
    yield "]"


_SPECIAL_FUNCTIONS = (
    "wofz_real", "wofz_imag", "voigt_profile", "erfcx", "gamma", "gammaln", "j0", "j1", "i0", "i1", "i0e", "i1e",
    "lambertw_real", "lambertw_imag", "xlogy", "table",
)  # fmt: skip


def _has_special_functions(model: dict[str, Any]) -> bool:
    nodes = model.get("graph", {}).get("nodes", ())
    is_in_parts = any(map(_has_special_functions, model.get("models", ())))
    return is_in_parts or any(node[0] in _SPECIAL_FUNCTIONS for node in nodes)


def _oldest_version(sections: dict[str, Any]) -> int:
    """That can hold this fit, so that as many releases as possible can open it."""
    if "arrow" in sections["result"]["factor"] or sections["model"]["kind"] == "sparse":
        return 2
    if "layout" in sections["data"]:
        return 2
    if "prior_correlation_root" in sections["settings"] or "search" in sections["result"]:
        return 2
    x = sections["x"]
    has_gaps = any("gaps" in each for each in (x if isinstance(x, list) else [x]))
    has_exact_readings = 0 in (sections["data"]["sigma"] or ())
    has_bins = any(each["form"] == "bins" for each in (x if isinstance(x, list) else [x]))
    if "ties" in sections or _has_special_functions(sections["model"]) or uses_maps(sections["model"]) or has_bins:
        return 2
    return 2 if "units" in sections or "scatter" in sections["result"] or has_gaps or has_exact_readings else 1


def encode(sections: dict[str, Any], least_version: int) -> bytes:
    """The file's bytes. What `decode` would refuse for its size is refused here."""
    content = {"format": FORMAT, "version": max(_oldest_version(sections), least_version), **sections}
    content["checksum"] = checksum(content)
    # Python's escape for a lone surrogate is also JSON's.
    text = b"".join(piece.encode("utf-8", "backslashreplace") for piece in chain(_lines(content), "\n"))
    for _ in limits.within_limits(text[at : at + limits.CHUNK] for at in range(0, len(text), limits.CHUNK)):
        pass
    return text


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    first = stream.read(limits.CHUNK).removeprefix(codecs.BOM_UTF8)
    if not first:
        raise InputError("it is empty.")
    if first.lstrip()[:1] not in b"{[":
        raise InputError(_NOT_A_FIT)
    yield first
    yield from iter(lambda: stream.read(limits.CHUNK), b"")


def _read(stream: BinaryIO) -> bytes:
    if not stream.seekable():
        return b"".join(limits.within_limits(_chunks(stream)))
    limits.check_size(size := stream.seek(0, os.SEEK_END))
    stream.seek(0)
    # Reading twice costs little, and a file that is refused is never held in memory.
    for _ in limits.within_limits(_chunks(stream)):
        pass
    stream.seek(0)
    return stream.read(size).removeprefix(codecs.BOM_UTF8)


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise InputError("it is damaged: an object has the same key twice.")
    return members


def _refuse_constant(word: str) -> None:
    raise InputError(f"it is damaged: {word} is not JSON.")


def _parse(stream: BinaryIO) -> Any:
    try:
        return json.loads(
            _read(stream).decode(),
            object_pairs_hook=_members,
            parse_constant=_refuse_constant,
            # A call back into Python is where Ctrl-C is noticed.
            parse_float=lambda text: float(text),
        )
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"it is damaged or cut short: its JSON breaks off at line {error.lineno}, column {error.colno}."
        ) from None
    except UnicodeDecodeError as error:
        raise InputError(f"it is damaged: byte {error.start} is not UTF-8.") from None
    except ValueError:
        raise InputError("it is damaged: a number has too many digits.") from None


def decode(stream: BinaryIO) -> Field:
    """The sections of a file that is within the limits, of a known version, and unchanged."""
    content = _parse(stream)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        is_report = isinstance(content, dict) and {"format", "parameters"} <= content.keys() and "model" in content
        raise InputError(_NOT_A_FIT + " A report in JSON cannot be loaded." * (is_report and "data" not in content))
    version = Field(content.get("version"), "version").whole(1)
    if version > VERSION:
        raise InputError(
            f"it has version {version} of the format, and this leastwise reads up to version {VERSION}. "
            "Install a newer leastwise."
        )
    if "checksum" in content:
        stated = content.pop("checksum")
        try:
            intact = stated == checksum(content)
        except OverflowError:
            intact = False
        if not intact:
            raise InputError(
                "it is damaged: its contents do not match its checksum. "
                'If you changed it on purpose, remove the "checksum" member.'
            )
    return Field({key: value for key, value in content.items() if key not in ("format", "version")}, "")
