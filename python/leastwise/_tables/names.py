"""Column names, their units, and the other ways in which a user may write them."""

import keyword
import re
import unicodedata

from .cells import is_number, to_ascii

_NAME_AND_UNIT = re.compile(r"(.*?\S) ?(?:\((.+)\)|\[(.+)\]| / (.+))")
# A bare f(x) or log(p) names a quantity of its own; it is not log in units of p.
_FUNCTION = re.compile(r"(ln|log|log10|log2|exp|sqrt|sin|cos|tan|abs|u|sigma|f)\(.*")
_POSITIONAL = re.compile(r"(?i)column ?[0-9]+")
_UNIT = re.compile(
    r"[fpnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|Hz|N|Pa|J|W|C|V|F|Ω|[Oo]hms?|S|T|H|Bq|Gy|Sv|L|l|eV|bar|Torr|rad|M|cal|Da)"
    r"|[°º] ?[CF]?|[Dd]eg(?:rees?|C|F)?|%|‰|Å|h|hr|d|yr|min|sec|atm|psi|mmHg|pp[mb]|dBm?|rpm|a\.?u\.?|arb\.?"
    r"|(?i:counts?|units?|seconds?|minutes?|hours?|days?|years?|kelvin|celsius|volts?|met(?:er|re)s?|text|mag|[€$])"
    r"|(?i:amp(?:ere)?s?|watts?|hertz|percent|angstroms?|radians?|pixels?|cts|[mu]sec)|[km]?Oe|emu|cps|ft|in|lb"
)


def positional(index: int) -> str:
    """The name of a column that has none."""
    return f"column{index + 1}"


def split_unit(name: str) -> tuple[str, str]:
    """The quantity and the unit in `T (K)`, `T [K]`, `T / K` or `T/K`. The unit is empty if there is none."""
    if len(name) > 200 or _FUNCTION.fullmatch(name):
        return name, ""
    if match := _NAME_AND_UNIT.fullmatch(to_ascii(name)):
        return match[1], (match[2] or match[3] or match[4]).strip()
    quantity, _, unit = name.partition("/")
    return (quantity, unit) if quantity and is_unit(unit) else (name, "")


def is_unit(cell: str) -> bool:
    """Whether the cell is in brackets, or is made of common units."""
    if cell[:1] + cell[-1:] in ("()", "[]"):
        return cell[1:-1] == "1" or not is_number(cell[1:-1])
    if re.match(r"(?!1/|10[-^⁻¹²³])[-0-9]", cell):
        return False  # 5% and 3 mV are values.
    factors = [each for each in re.split(r"[-−/*·^() 0-9⁻¹²³]+", unicodedata.normalize("NFC", cell[:80])) if each]
    # A1 and V2 are names more often than powers.
    return bool(factors) and all(map(_UNIT.fullmatch, factors)) and not re.fullmatch(r"[A-Z][0-9]+", cell)


def mentions_unit(cell: str) -> bool:
    """Whether the cell is a unit, perhaps with a word that qualifies it, as in `rel. 1/cm`."""
    return is_unit(cell) or any(map(is_unit, cell.split()[:4]))


def bare_unit(cell: str) -> str:
    """A cell of a row of units, without its brackets."""
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
    return "" if unit == "-" else unit


def identifier(name: str) -> str:
    """The name as it can stand in a formula. Python reads identifiers in NFKC form."""
    word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name[:200])).strip("_")
    word = "".join(each for each in word if f"_{each}".isidentifier())
    return f"{word}_" if keyword.iskeyword(word) else word if word.isidentifier() else f"_{word}"


def matches(wanted: str, names: list[str]) -> list[str]:
    """The `names` that an inexact `wanted` may stand for, at the strictest level at which there is any."""
    quantity, unit = split_unit(" ".join(wanted.split()))
    for form in (identifier, _folded):
        key = form(wanted)
        if not key.strip("_"):
            break
        found = [name for name in names if key in (form(name), form(split_unit(name)[0]))]
        # A unit that the user wrote must not be traded for another: mV is not MV, and ms is not s.
        if found := [name for name in found if not unit or split_unit(name)[1] in ("", unit)]:
            return found
    return [name for name in names if unit and _folded(name) == _folded(quantity)] or at_position(wanted, names)


def at_position(wanted: str, names: list[str]) -> list[str]:
    """The third of the `names` for `column3`, unless some of them are such names already."""
    if not _POSITIONAL.fullmatch(wanted) or any(map(_POSITIONAL.fullmatch, names)):
        return []
    return [name for index, name in enumerate(names) if positional(index) == wanted]


def _folded(name: str) -> str:
    return identifier(name).replace("_", "").casefold()
