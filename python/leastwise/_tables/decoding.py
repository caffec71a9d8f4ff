"""From a path, a stream or standard input to bytes, and from bytes to text."""

import codecs
import io
import os
import re
import stat
import sys
import unicodedata
from typing import IO

from .._errors import InputError

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "this is a gzip file. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "this is an old .xls workbook, or one with a password. Save it as plain .xlsx or as CSV.",
    b"%PDF-": "this is a PDF file. Save the table as CSV.",
    b"{\\rtf": "this is a rich text file. Save it as plain text.",
}
_WESTERN_LETTERS = frozenset("àáâãäåæçèéêëíîïñóôõöøùúûüßœÀÁÂÄÅÆÇÈÉÊÍÑÓÖØÚÜ")
_WESTERN_SIGNS = frozenset("°±µ²³¹·×‰–—‘’“”€Å\xa0")
# Terminal colours, byte-order marks left by joining files, invisible marks, and the DOS end-of-file byte.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\ufeff\u200b\u200e\u200f\x1a]")
_PADDING = re.compile(r'(?<!\0)\0++(?=[\n,;\t" ])')
_CONTROL = re.compile("[\0-\x08\x0e-\x1f]")
# Translating ASCII text is many times faster than searching it.
_WITHOUT_CONTROLS = {code: None for code in range(32) if _CONTROL.match(chr(code))}


def describe(source: Source) -> str:
    """What messages call the `source`."""
    if isinstance(source, str) and source == "-":
        return "standard input"
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    text = str(os.fspath(name)) if isinstance(name, str | os.PathLike) else ""
    return text if text and "\n" not in text else "the table"


def load(source: Source) -> bytes | str:
    """Everything in the `source`."""
    content: object
    try:
        if isinstance(source, str) and source == "-":
            content = getattr(sys.stdin, "buffer", sys.stdin).read()
        elif isinstance(source, str | os.PathLike):
            content = _load_path(os.path.expanduser(source))
        else:
            content = source.read()
    except InputError:
        raise
    except UnicodeDecodeError as error:
        raise InputError(f"it is not {error.encoding} text. Pass its path, or open it in binary mode.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    except ValueError as error:
        raise InputError(f"cannot be read: {error}.") from None
    except AttributeError:
        content = None
    if not isinstance(content, bytes | str):
        raise InputError(f'the source must be a path, "-" or an open file, not {type(source).__name__}.')
    return content


def _load_path(path: str) -> bytes:
    if "\n" in str(path) and not os.path.exists(path):
        raise InputError("a path is expected. To read text that is in memory, wrap it in io.StringIO.")
    if stat.S_ISCHR(os.stat(path).st_mode):
        raise InputError('this is a device, which may never end. For standard input, use "-".')
    with open(path, "rb") as file:
        return file.read()


def decode(content: bytes | str, encoding: str | None, notes: list[str]) -> str:
    """The text, with one kind of line end, composed accents and nothing invisible."""
    text = content if isinstance(content, str) else _decode_bytes(content, encoding, notes)
    if "\r" in text:
        # Python's csv module writes \r\r\n on Windows to a file that was opened in text mode.
        text = text.replace("\r\r\n", "\n") if "\r\r" in text else text
        text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    if not text.isascii() or text.translate(_WITHOUT_CONTROLS) != text:
        text = _PADDING.sub("", _INVISIBLE.sub("", text) + "\n")
        if control := _CONTROL.search(text):
            raise InputError(
                f"line {text.count(chr(10), 0, control.start()) + 1} holds the control character {control[0]!r}, "
                "so this is not a text table. Save it as CSV or xlsx, or give its encoding=."
            )
        # Composition takes quadratic time on a long run of accents, which no real text has.
        if not re.search(r"[^\w\s!-~]{200}", text):
            text = unicodedata.normalize("NFC", text)
    return text


def _decode_bytes(content: bytes, encoding: str | None, notes: list[str]) -> str:
    for signature, advice in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(advice)
    known = encoding or _marked_encoding(content)
    try:
        return content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(known or "utf-8", "ignore").count("\n") + 1
        if known:
            raise InputError(f"line {line} is not valid {known}. Give the right encoding=, or save as UTF-8.") from None
    except (LookupError, ValueError):
        raise InputError(f"encoding={encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
    if _CONTROL.search(content[:2000].decode("latin-1")):
        raise InputError("this is not a text table or an xlsx workbook. Save it as CSV or xlsx.")
    text = content.decode("cp1252", "replace")
    if not content.decode("utf-8", "ignore").isascii() or not _looks_western(text):
        raise InputError(
            f"line {line} is not UTF-8, and the file does not say which code page it is in. Save it as UTF-8, "
            "or give encoding= (such as 'cp1252', 'cp1250', 'cp1251', 'gbk' or 'shift_jis')."
        )
    notes.append(f"Line {line} is not UTF-8, so the file was read as cp1252. If names look wrong, give encoding=.")
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero for every other byte.
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) / 4 and 10 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _looks_western(text: str) -> bool:
    """Whether accents sit in Latin words. Other scripts read as cp1252 give runs of accents and odd signs."""
    for before, run, after in set(re.findall(r"([A-Za-z]?)([^\0-\x7f]+)(?=([A-Za-z]?))", text)):
        letters = [each for each in run if each not in _WESTERN_SIGNS]
        in_a_word = before or after or run == "à"
        if letters and not (in_a_word and len(letters) <= 2 and _WESTERN_LETTERS.issuperset(letters)):
            return False
    return True
