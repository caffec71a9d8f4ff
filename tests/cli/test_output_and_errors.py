import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import leastwise as lw
from leastwise._cli import fit as fit_command
from leastwise._cli.parser import build

LINE = "fit line.csv --model 'a*x + b' --y y"
SLOW = "fit line.csv --model 'a*exp(k*x)' --y y --start a=1 k=2 --max-iterations 1"
PROCESS = [sys.executable, "-m", "leastwise"]


@pytest.mark.parametrize(
    ("name", "format", "mark"),
    [
        ("r.txt", "text", "2.000(18)"),
        ("r.md", "markdown", "| "),
        ("r.tex", "latex", r"\toprule"),
        ("r.json", "json", '"uncertainty_95"'),
        ("r.csv", "csv", "parameter,value,stderr"),
        ("r.html", "html", "<img"),
    ],
)
def test_the_ending_of_the_output_chooses_its_format(shell, name, format, mark):
    assert shell(f"{LINE} -o {name}") == ""
    written = Path(name).read_text(encoding="utf-8")
    assert mark in written
    assert written == shell(f"{LINE} --format {format}")


def test_plots_are_written_in_the_format_of_their_endings(shell):
    shell(f"{LINE} --plot fit.png correlation=c.pdf")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert Path("c.pdf").read_bytes().startswith(b"%PDF")


def test_a_missing_extra_gives_the_command_that_installs_it(shell, monkeypatch):
    for name in ("matplotlib", "matplotlib.figure"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "pip install" in shell.refusal(f"{LINE} --plot fit.png")


def test_a_saved_fit_is_shown_as_it_was_without_its_data(shell):
    more = "--round --derive root=-b/a --predict x=0:9:4"
    original = shell(f"{LINE} {more} --save fit.json")
    os.remove("line.csv")
    assert shell(f"show fit.json {more}") == original


def test_fits_saved_in_python_are_shown_and_averaged(shell):
    x, y = [1, 2, 3, 4, 5], [1.1, 1.9, 3.2, 3.9, 5.3]
    fits = [lw.fit(lambda t, a: a * t, x, y), lw.fit("a*x + b", x, y)]
    for fit, name in zip(fits, ("one.json", "two.json"), strict=True):
        fit.save(name)
    assert shell.json("show one.json --predict t=55")["predictions"][0]["value"] == pytest.approx(56.6)
    assert shell.json("show one.json two.json --average a")["averages"]["a"]["value"] == lw.average(fits, "a").value


def test_a_fit_that_does_not_converge_is_reported_with_status_1(shell):
    assert shell.json(f"{SLOW} --round --save fit.json", status=1)["converged"] is False
    assert "did not converge" in shell.err
    assert "Skipped --round" in shell.err
    assert "DID NOT CONVERGE" in shell("show fit.json", status=1)


def test_an_average_is_not_made_of_fits_that_did_not_converge(shell):
    command = f"{SLOW} --model 'a*x' --model 'a*x + b' --average a"
    assert "--unconverged drop" in shell.refusal(command, 1)
    assert list(shell.json(f"{command} --unconverged drop")["averages"]["a"]["models"]) == ["a*x", "a*x + b"]


@pytest.mark.parametrize(
    "option",
    ["-o line.csv", "-o sub/../line.csv", "--save link.csv", "-o hard.csv", "--plot line.png",
     "--budget sub/budget.csv -o sub/budget.csv", "--budget sub/budget.csv --save sub/cov.txt"],
)  # fmt: skip
def test_an_input_is_never_overwritten(shell, option):
    shell.write("sub/budget.csv", "name,cov\nall,cov.txt\n")
    shell.write("sub/cov.txt", "".join("0 " * k + "1\n" for k in range(8)))
    os.symlink("line.csv", "link.csv")
    os.symlink("line.csv", "line.png")
    os.link("line.csv", "hard.csv")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    assert "would overwrite an input" in shell.refusal(f"{LINE} {option}")
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_a_file_behind_standard_input_or_a_saved_fit_is_an_input_too(shell, monkeypatch):
    shell(f"{LINE} --save fit.json")
    assert "would overwrite an input" in shell.refusal("show fit.json -o fit.json")
    with open("line.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "would overwrite an input" in shell.refusal("fit - --model m --y y -o line.csv")


@pytest.mark.parametrize(
    "option",
    ["--derive nothing", "--plot budget=b.png", "--plot nowhere/fit.png", "--plot fit.xyz", "--plot a.png a.png"],
)
def test_a_failed_run_writes_nothing_and_keeps_an_earlier_result(shell, option):
    shell.write("old.txt", "earlier")
    shell.refusal(f"{LINE} -o old.txt --save fit.json {option}")
    assert sorted(os.listdir()) == ["line.csv", "old.txt"]
    assert Path("old.txt").read_text() == "earlier"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "Give a command"),
        ("fti line.csv", "Did you mean 'fit'?"),
        ("fit none.csv --model m --y y", "none.csv: cannot be read"),
        ("fit . --model m --y y", "cannot be read"),
        ("fit line.csv --model m", "--y"),
        ("fit line.csv --y y", "--model"),
        ("fit line.csv --y y --model a * x", "quotes"),
        ("fit line.csv --y y --model 'y = a*x'", "right-hand side"),
        ("fit line.csv --y y --model 'gausian()'", "Did you mean 'gaussian'?"),
        ("fit --model 'a*x' --y y --start a=1 line.csv", "before the options"),
        (f"{LINE} --sigam 1", "Did you mean '--sigma'?"),
        (f"{LINE} --y x", "--y is given twice"),
        (f"{LINE} --start a", "NAME=VALUE"),
        (f"{LINE} --start a=1,5", "with a point"),
        (f"{LINE} --start aa=1", "--start names 'aa'"),
        (f"{LINE} --start a=1 a=2", "twice"),
        (f"{LINE} --start a=5 --bounds a=0:3", "--start a is 5.0, outside its bounds"),
        (f"{LINE} --bounds a=0,3", "LOW:HIGH"),
        (f"{LINE} --sigma ''", "--sigma"),
        (f"{LINE} --format yaml", "invalid choice"),
        (f"{LINE} -o report.pdf", "--plot"),
        (f"{LINE} --digit 2", "--digit needs --round"),
        (f"{LINE} --round shortest --order reverse", "--order is only for --round srr"),
        (f"{LINE} --shift each", "--shift needs --series"),
        (f"{LINE} --method ml", "there is no --series"),
        (f"{LINE} --dof 3", "--dof needs stated errors"),
        (f"{LINE} --average a", "several models"),
        (f"{LINE} --by x --save fit.json", "cannot go with --by"),
        (f"{LINE} --predict t=1", "not a variable"),
        (f"{LINE} --where 'x > 99'", "No row"),
        (f"{LINE} --max-iterations -1", "--max-iterations"),
        ("show line.csv", "cannot be loaded"),
    ],
)
def test_bad_input_is_one_line_and_status_2(shell, command, message):
    assert message in shell.refusal(command)


@pytest.mark.parametrize(("error", "status", "lines"), [(KeyboardInterrupt, 130, 0), (ZeroDivisionError, 3, 1)])
def test_an_interrupt_or_a_fault_gives_no_traceback(shell, monkeypatch, error, status, lines):
    def fail(args):
        raise error

    monkeypatch.delenv("LEASTWISE_TRACEBACK")
    monkeypatch.setattr(fit_command, "run", fail)
    shell(LINE, status)
    assert len(shell.err.splitlines()) == lines


@pytest.mark.parametrize("command", ["", "fit", "simulate", "show"])
def test_help_has_examples(shell, command):
    assert f"leastwise {command or 'fit'} " in shell(f"{command} --help").partition("examples:")[2]


def test_the_manual_names_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    flags = {flag for command in build()[1].values() for flag in command._option_string_actions}
    assert [flag for flag in flags - {"-h"} if flag not in manual] == []


def test_the_process_reads_a_pipe_and_writes_utf8_in_any_locale():
    done = subprocess.run(
        [*PROCESS, "fit", "-", "--model", "mean", "--y", "column1", "--header", "no", "--by", "column2"],
        input="1,µ\n3,µ\n".encode(), capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True,
    )  # fmt: skip
    assert done.stdout.decode().splitlines()[1].startswith("µ,2.0,")


def test_a_closed_pipe_ends_the_process_quietly():
    command = [*PROCESS, "simulate", "--grid", "x=1:9", "--model", "a*x", "--values", "a=1", "--sigma", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


def test_json_is_alone_on_standard_output_when_there_are_warnings(shell):
    assert json.loads(shell(f"{SLOW} --format json", status=1))["iterations"] == 1
    assert shell.err.startswith("leastwise: warning: ")
