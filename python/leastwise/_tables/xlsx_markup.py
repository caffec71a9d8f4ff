"""What openpyxl's reading mode loses of a workbook's XML: the Strict form, superscripts, escapes and merged cells."""

import io
import re
import zipfile
from dataclasses import dataclass

from .._errors import InputError

# Real sheets shrink about tenfold.
_MOST_EXPANSION = 100
_ALWAYS_SAFE_BYTES = 10_000_000

_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/(?=\w)")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_SUPERSCRIPT_RUN = re.compile(
    rb"""(<(?:\w+:)?vertAlign val=["']superscript["'](?:[^<]*+<(?!/(?:\w+:)?rPr>)){0,20}+[^<]*+</(?:\w+:)?rPr>"""
    rb"\s*+<(?:\w+:)?t\b[^<>]*+(?<!/)>)([^<]*+)"
)
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")

# Unicode sets these code points aside for use within a program. They carry markup through openpyxl.
_RAISE = "\ufdd0"
_LOWER = "\ufdd1"
_LITERAL_UNDERSCORE = "\ufdd2"
_RAISED = re.compile(f"(?<=[0-9]){_RAISE}([-+−–]?[0-9]+(?:[.,][0-9]+)?){_LOWER}")
_POWER = re.compile(rf"\s*([-+−]?)([1-9][0-9]{{0,5}}){_RAISE}([-+−–]?[0-9]{{1,3}}(?:[.,][0-9]+)?){_LOWER}\s*")
_SUPERSCRIPTS = str.maketrans("0123456789+-−–.,", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻··")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_UNWRITABLE = re.compile("[\0-\x08\x0e-\x1f\ud800-\udfff\ufdd0\ufdd1]")


@dataclass(frozen=True)
class Markup:
    """A workbook in the form that openpyxl reads, and what it would not tell."""

    content: bytes
    has_formulas: bool
    awaits_calculation: bool
    """The program that wrote it asks the spreadsheet to calculate it on opening."""
    merged: dict[str, list[str]]
    """The ranges of merged cells, such as `A2:A4`, by the path of the sheet in the archive."""


def read_markup(content: bytes) -> Markup:
    """Unpack a workbook, unless that makes it absurdly large."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > max(_ALWAYS_SAFE_BYTES, _MOST_EXPANSION * len(content)):
            raise InputError(f"the workbook unpacks to {size // 10**6} MB, too much for its size. Save it as CSV.")
        parts = {name: archive.read(name) for name in archive.namelist()}
    xml = {name: part for name, part in parts.items() if name.endswith((".xml", ".rels"))}
    rewritten = {name: _rewritten(part) for name, part in xml.items()}
    return Markup(
        content if rewritten == xml else _packed(parts | rewritten),
        has_formulas=any(b"</f>" in part or b":f>" in part for part in xml.values()),
        awaits_calculation=any(map(_RECALCULATE.search, xml.values())),
        merged={
            name: [each.decode() for each in _MERGED.findall(part)]
            for name, part in xml.items()
            if b"mergeCell" in part
        },
    )


def _rewritten(part: bytes) -> bytes:
    part = _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, part)
    if b"superscript" in part:
        part = _SUPERSCRIPT_RUN.sub(rb"\1" + _reference(_RAISE) + rb"\2" + _reference(_LOWER), part)
    return part.replace(b"_x005F_", _reference(_LITERAL_UNDERSCORE))


def _reference(character: str) -> bytes:
    return f"&#{ord(character)};".encode()


def _packed(parts: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return packed.getvalue()


def as_seen(text: str) -> str | float:
    """A cell's text as a person sees it, or its value if it is a power such as 10³."""
    text = text.replace(_LOWER + _RAISE, "")
    if power := _POWER.fullmatch(text):
        sign, base = power[1].replace("−", "-"), int(power[2])
        exponent = re.sub("[−–]", "-", power[3]).replace(",", ".")
        if base == 10 and "." not in exponent:
            return f"{sign}1e{exponent}"
        try:
            return float(f"{sign}1") * float(base ** float(exponent))
        except OverflowError:
            pass
    # Only after a digit would a lowered superscript change a number. Names such as m2 stay as they are typed.
    text = _RAISED.sub(lambda raised: raised[1].translate(_SUPERSCRIPTS), text)
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return _UNWRITABLE.sub("", text).replace(_LITERAL_UNDERSCORE, "_").replace("\r\n", "\n").replace("\r", "\n")
