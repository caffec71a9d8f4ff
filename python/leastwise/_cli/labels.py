"""Labels as people type them, in options and in a column."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from .._errors import InputError, suggest

#: Looking for slips takes time as the square of this.
_MOST_COMPARED = 200


def choose_labels(flag: str, text: str, known: set[str]) -> list[str]:
    """One label, which may hold commas, or else several between commas."""
    labels = [text] if text in known else [label.strip().strip("'\"") for label in text.split(",")]
    for label in labels:
        if label not in known:
            raise InputError(f"{flag} names {label!r}, which is not among the labels. {suggest(label, sorted(known))}")
    return labels


def _bare(label: str) -> str:
    """Without case, spaces, markup, closing punctuation or zeros that do not count."""
    text = re.sub(r"\s|</?\w+ ?/?>|&nbsp;|^[*_`]+|[*_`.,;:]+$", "", unicodedata.normalize("NFKC", label).casefold())
    return re.sub(r"^0+(?=\d)|(?<=\d)[.,]0+$", "", text)


def look_alikes(labels: Iterable[str]) -> tuple[str, str] | None:
    """Two labels that were probably meant to be one: they differ only in form, or a lone one is a slip away."""
    counts, seen = Counter(filter(None, labels)), dict[str, str]()
    for label in counts:
        if (other := seen.setdefault(_bare(label), label)) != label:
            return other, label
    repeated = [key for key, label in seen.items() if counts[label] > 1]
    for key, label in seen.items() if len(seen) <= _MOST_COMPARED else ():
        for close in difflib.get_close_matches(key, repeated, cutoff=0.75) if counts[label] == 1 else ():
            # Run 1 and run 2, or lab A and lab B, are a numbering.
            if re.findall(r"\d+", key) == re.findall(r"\d+", close) and key[:-1] != close[:-1]:
                return seen[close], label
    return None
