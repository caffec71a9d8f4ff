"""Fuzz the table reader: any bytes give a consistent table, or a short InputError.

Run with `python fuzz/tables.py -max_total_time=600 -timeout=10`; it needs atheris.
"""

import contextlib
import io
import sys
import warnings
import zipfile

import atheris
import numpy as np
import openpyxl

with atheris.instrument_imports(include=["leastwise._tables"]):
    from leastwise._errors import InputError
    from leastwise._tables import read_matrix, read_table

# Bytes alone seldom make a table, so most inputs are spelled with these.
PIECES = [
    *'\n\n\n\n,,,;;\t\t  |"#%.-+()[]0112359xyKe',
    *("1.5", "2,5", "1,234", "1.234,5", "1.5D-3", "6.674(15)", " ± ", "−", "×10⁻³", "nan", "inf", "1e999", "n/a"),
    *("x,y\n", "1,2\n", "a;1;2\n", "1 2\n", "T (K)", "Total", "sep=;", "---", "\r\n", "\xa0", "\u3000", "\0", "é"),
    *("#L a b\n", "# x y\n", "Data: ", "Gain: 3\n", "[Data]\n", "Scan 1\n", "s,mV\n", ",1,2,3\n", ", ", "\n\n"),
    *("0:15:00", "1:30", "-1.#IND", "1.5-2.5E-1", "(3)(4)", " (stat)", "_x000D_", "1.5,2\n" * 35, "1 2.5\n" * 35),
]
OPTIONS = [
    *[{}] * 6,
    *({"delimiter": each} for each in ", "),
    *({"decimal": each} for each in ".,"),
    *({"header": each} for each in (True, False, 2)),
    *({"ragged": each} for each in ("pad", "skip")),
    {"comment": ""},
    {"footer": 1},
    *({"table": each} for each in (1, 2)),
    {"table": 1, "footer": 1},
    {"table": 2, "header": True},
    {"encoding": "utf-16"},
]


def blank_workbook() -> dict[str, bytes]:
    saved = io.BytesIO()
    openpyxl.Workbook().save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


PARTS = blank_workbook()


def workbook(text: str) -> bytes:
    """A workbook with the comma-separated `text` in its cells. Some texts make the XML invalid."""
    rows = "".join(
        "<row>" + "".join(f'<c t="inlineStr"><is><t>{cell}</t></is></c>' for cell in line.split(",")) + "</row>"
        for line in text.split("\n")
    )
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for name, part in PARTS.items():
            filled = b"<sheetData>" + rows.encode() + b"</sheetData>"
            archive.writestr(name, part.replace(b"<sheetData></sheetData>", filled).replace(b"<sheetData/>", filled))
    return saved.getvalue()


def check_table(content: bytes, options: dict) -> None:
    table = read_table(io.BytesIO(content), **options)
    assert len(table) > 0
    assert (np.diff(table.lines) > 0).all()
    for name, word in table.identifiers.items():
        assert word.isidentifier()
        assert table.find(name) == name
        assert len(table.labels(name)) == len(table.lines)
        with contextlib.suppress(InputError):
            assert len(table[name]) == len(table.lines)
            table.uncertainties(word)
            assert len(table.numbers(name)) == len(table.lines)


def check_matrix(content: bytes) -> None:
    values, labels = read_matrix(io.BytesIO(content))
    assert np.array_equal(values, values.T)
    assert labels is None or len(labels) == len(values)


def one_input(data: bytes) -> None:
    if len(data) < 2:
        return
    form, options, content = data[0], OPTIONS[data[1] % len(OPTIONS)], data[2:]
    if form >= 48:
        text = "".join(PIECES[byte % len(PIECES)] for byte in content)
        content = workbook(text) if form == 255 else text.encode()
    for check in (lambda: check_table(content, options), lambda: check_matrix(content)):
        try:
            check()
        except InputError as error:
            if "\n" in str(error):
                raise AssertionError("the message is longer than a line") from error


if __name__ == "__main__":
    warnings.simplefilter("error")
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
