"""Any text as ASCII that pdflatex prints as that text, with no package and in any font encoding."""

from __future__ import annotations

import re
import unicodedata

from .document import printable

_GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi ρrho ςvarsigma "
    "σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ϕphi ϵepsilon ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma ΥUpsilon "
    "ΦPhi ΨPsi ΩOmega"
)
_MATHS = "±pm ×times ÷div ·cdot ≤leq ≥geq ≈approx ≠neq ∞infty √surd ∂partial →rightarrow ←leftarrow ℓell ℏhbar $$"
_LETTERS = "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi"
_SYMBOLS = {
    **{entry[0]: f"$\\{entry[1:]}$" for entry in f"{_GREEK} {_MATHS}".split()},
    **{entry[0]: f"{{\\{entry[1:]}}}" for entry in _LETTERS.split()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{character: f"\\{character}" for character in "&%#_{}"},
    # After the end of a row these would be taken as its options.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "°": r"$^\circ$",
    "′": r"$'$",
    "″": r"$''$",
    "−": "$-$",
    "⁄": "/",
    "–": "{--}",
    "—": "{---}",
    "‘": "{`}",
    "’": "{'}",
    "“": "{``}",
    "”": "{''}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    plain = unicodedata.normalize("NFKD", character)
    if plain == character:
        return rf"{{[}}U+{ord(character):04X}{{]}}\allowbreak{{}}"
    if script := _SCRIPTS.get(unicodedata.decomposition(character).split(" ")[0]):
        return f"{script}{{{''.join(map(_character, plain))}}}"
    if plain[0].isascii() and plain[0].isalpha() and len(plain) == 2 and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if plain[0].isalpha():
        # A letter is still legible without an accent that the fonts lack.
        plain = "".join(each for each in plain if not unicodedata.combining(each))
    return "".join(map(_character, plain))


def _word(word: str) -> str:
    """A formula can be one long word, so a line may end after any of its operators."""
    pieces = re.findall(r"[^-+*/,;]{1,20}[-+*/,;]*|[-+*/,;]+", word) if len(word) > 20 else [word]
    # Doubled, these characters would join into a dash or a quotation mark.
    escaped = (
        "".join(_character(c) + "{}" * (c in "-'," and piece[k + 1 : k + 2] == c) for k, c in enumerate(piece))
        for piece in pieces
    )
    return r"\allowbreak{}".join(escaped)


def escape(text: str) -> str:
    """A character that the standard fonts lack is written as its code, such as `[U+6C34]`."""
    return " ".join(map(_word, unicodedata.normalize("NFC", printable(text)).split()))
