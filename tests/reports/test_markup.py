"""What a reader sees once the LaTeX is compiled, or the HTML or the Markdown parsed."""

import base64
import html
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import leastwise as lw
import workloads

needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="pdflatex or pdftotext is not installed"
)
X = np.arange(1.0, 9)
Y = np.array([7.13, 8.81, 10.96, 13.22, 15.19, 17.07, 19.48, 21.71])


def named(*labels):
    return lw.fit("m", None, np.resize(Y, len(labels)), noise=lw.Budget(lw.Independent(1.0, names=labels)))


def compiled(folder, results):
    """The text of the PDF, which must have compiled with nothing running off the page."""
    body = "\n\\clearpage\n".join(result.report("latex") for result in results)
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}" + "\n\\end{document}"
    (folder / "paper.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    assert re.findall(r"Overfull.*|Float too large.*", run.stdout) == []
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder, encoding="utf-8")


@needs_latex
def test_the_latex_of_every_result_compiles_and_fits_the_page(everything, tmp_path):
    kcl, dunham = workloads.vapour(), workloads.dunham(600)
    noise = lw.Series(kcl.series, 1000 / kcl.x, *kcl.own)
    wide = lw.fit(lw.Joint(kcl.method, kcl.models), kcl.x, kcl.y, start=kcl.start, noise=noise)
    long = lw.fit(lw.Linear(dunham.design), None, dunham.y, sigma=dunham.sigma)
    formulas = ["b+a*x" + "+0.000001*x^2" * count for count in (0, 5, 12)]
    wordy = lw.average(lw.fit_each(formulas, X, Y), "a")
    text = compiled(tmp_path, [*everything, wide, long, long.round(), wordy])
    for expected in ("2.000(18)", "KK3", "c46", "(continued)", "∞"):
        assert expected in text


@needs_latex
def test_labels_come_out_of_pdflatex_as_they_went_in(tmp_path):
    labels = ["<b>A&B</b> 50%", "$x$", "=1+1", "[1em] a", "*b", r"\input{c} #1", "d--e | f", 'g "h"', "αβ ± 2", "水"]
    text = "".join(compiled(tmp_path, [named(*labels, "Åé m² 50%_~^ \n\x00 \u0301")]).split())
    for label in [*labels[:-1], "[U+6C34]"]:
        assert "".join(label.split()) in text


@needs_latex
def test_no_character_stops_pdflatex(tmp_path):
    codes = [*range(0x250), *range(0x300, 0x400), *range(0x2000, 0x2200), 0xFB01, 0xFDFA, 0xFF04, 0x1F600, 0xD800]
    labels = ["".join(map(chr, codes[start : start + 4])) for start in range(0, len(codes), 4)]
    fits = [named(*labels[start : start + 50]).noise for start in range(0, len(labels), 50)]
    assert "[U+1F600]" in compiled(tmp_path, fits)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.open, self.texts, self.addresses = set(), [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.open += [] if tag in ("meta", "img") else [tag]
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.usefixtures("without_plots")
def test_labels_stay_text_in_a_page_and_in_a_notebook(awkward):
    result, labels = awkward
    for page in (Page(result.report("html")), Page(result._repr_html_())):
        assert set(labels) <= set(page.texts)
        assert "b" not in page.tags
        assert "table" in page.tags
        assert page.open == []
    assert "mathjax_ignore" in result._repr_html_()


def test_a_page_holds_its_plots_and_needs_no_other_file(made, pyplot):
    source = made("awkward_series").report("html")
    page = Page(source)
    assert source.isascii()
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.addresses) == 3
    for address in page.addresses:
        kind, content = address.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert {"<b>A&B</b> 50%_", "$x$", "=1+1"} <= set(ElementTree.fromstring(base64.b64decode(content)).itertext())
    assert pyplot.get_fignums() == []


def test_a_page_does_not_depend_on_the_users_matplotlib_settings(made, pyplot):
    plain = made("average").report("html")
    with pyplot.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert made("average").report("html") == plain
        assert pyplot.rcParams["axes.facecolor"] == "black"


def test_a_plot_that_cannot_be_drawn_leaves_its_reason_on_the_page():
    page = lw.fit("a*x", X, 2 * X).round().report("html")
    assert "A plot is missing here. The model fits the data exactly" in page


def test_without_matplotlib_a_page_has_its_tables_and_says_how_to_get_the_plots(made, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    page = Page(made("line").report("html"))
    assert "2.000(18)" in page.texts
    assert any('pip install ".[plot]"' in text for text in page.texts)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        made("line").plot()


def test_labels_stay_text_in_markdown(awkward):
    result, labels = awkward
    markdown = result.report("markdown")
    cells = [cell.strip() for line in markdown.splitlines() for cell in re.findall(r"(?:\\.|[^|\\])+", line)]
    # CommonMark: a backslash makes punctuation literal, and entities are read afterwards.
    shown = {html.unescape(re.sub(r"\\([!-/:-@\[-`{-~])", r"\1", cell)): cell for cell in cells}
    for label in labels:
        assert not set(re.sub(r"\\.|&\w+;", "", shown[label])) & set("<>&*_`[]$~|\\")


def test_a_label_cannot_break_a_table_or_send_commands_to_a_terminal():
    fit, plain = named("a\nb", "c\x1b[2J", "水水"), named("a b", "c [2J", "wwww")
    assert fit.report().replace("水", "ww") == plain.report()
    assert fit.report("markdown").replace("水", "ww") == plain.report("markdown")
