"""The options of each command."""

from __future__ import annotations

import argparse
from argparse import ArgumentParser
from typing import Any

#: For an option that takes several words, and may be repeated.
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def _header(text: str) -> bool | int:
    words = {"yes": True, "true": True, "no": False, "false": False, "none": False}
    if text.lower() not in words and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} must be a line number, yes or no")
    return words[text.lower()] if text.lower() in words else int(text)


def _sheet(text: str) -> str | int:
    return int(text) if text.isdecimal() and int(text) < 100 else text


def _tolerance(text: str) -> str | float:
    try:
        return text if text == "sensitivity" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must be a number, or sensitivity") from None


def _model(parser: ArgumentParser) -> Any:
    about = "A COLUMN is a column's name, a number, or a formula of columns such as 'log(p)'."
    add = parser.add_argument_group("the model", about).add_argument
    add("--model", action="append", help="a formula, or built-in models such as 'gaussian() + polynomial(1)'")
    add("--x", action="append", metavar="[NAME=]COLUMN", help="what x, or another name, stands for; may be repeated")
    add("--joint", metavar="COLUMN", help="a model for each label in this column, each as --model 'LABEL: MODEL'")
    add("--local", **_SEVERAL, metavar="NAME", help="parameters of which each label of --joint has its own copy")
    add("--binned", nargs=2, metavar=("LOWER", "UPPER"), help="fit the model's integral over x between these columns")
    add("--equations", metavar="COLUMN", help="a column with each row's own formula, in place of --model")
    return add


def _errors(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("errors")
    add, add_one = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--sigma", metavar="COLUMN", help="the standard deviations of y, or a formula such as '0.05*curve'")
    parser.set_defaults(sigma_formula=None)
    add("--noise", choices=("poisson", "binomial", "autocorrelated"), metavar="KIND",
        help="poisson for counts, binomial for successes in --trials, or autocorrelated for drift")  # fmt: skip
    add("--length", type=float, metavar="SIZE", help="of autocorrelated errors, if it is known")
    add("--trials", metavar="COLUMN", help="the number of trials in each row, for --noise binomial")
    add("--read-variance", metavar="COLUMN", help="that of a camera's read noise, for --noise poisson")
    add_one("--cov", metavar="FILE", help="the covariance matrix of y")
    add_one("--correlation", metavar="FILE", help="a correlation matrix, to go with --sigma")
    add_one("--pairs", metavar="FILE", help="correlations as rows of label, label, r, to go with --sigma")
    add("--label", metavar="COLUMN", help="the names of the rows, for matrices, pairs and reports")
    add("--budget", metavar="FILE", help="sources of error, a row each, with the keys of --source as columns")
    add("--source", nargs="+", action="append", metavar="KEY=VALUE",
        help="one more: kind (independent, common, pattern), u, dof, fractional, name, cov, "
        "correlation, pairs")  # fmt: skip
    return add


def _series(parser: ArgumentParser, about: str) -> Any:
    add = parser.add_argument_group("series", about).add_argument
    add("--series", metavar="COLUMN", help="each row's series, which has a systematic shift and tilt")
    add("--along", metavar="COLUMN", help="the variable of a tilt or a drift (default: the model's only one)")
    add("--scatter", **_SEVERAL, metavar="GROUPS", help="the random errors within a series")
    add("--shift", **_SEVERAL, metavar="GROUPS", help="the error that moves a whole series")
    add("--tilt", **_SEVERAL, metavar="GROUPS", help="the error in the slope of a series")
    return add


def _reading(parser: ArgumentParser) -> None:
    about = "Its form is worked out. If it is ambiguous, the error names one of these."
    add = parser.add_argument_group("reading FILE", about).add_argument
    add("--where", action="append", metavar="CONDITION", help="keep only rows such as 'T > 250', lab=A,B or lab!=C")
    add("--delimiter", metavar="CHARACTER", help="one character, tab or space")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--header", type=_header, metavar="LINE", help="the line with the names, yes for the first row, or no")
    add("--sheet", type=_sheet, metavar="NAME", help="a sheet of a workbook, by name or by number")
    add("--table", type=int, metavar="NUMBER", help="which of several tables in the file, counting from 1")
    add("--comment", metavar="MARK", help="what comment lines begin with, or '' for none")
    add("--footer", type=int, metavar="ROWS", help="how many rows to drop at the end")
    add("--ragged", choices=("error", "skip", "pad"), help="what to do with rows of the wrong length")


def _results(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("results").add_argument
    add("--round", nargs="?", const="srr", choices=("srr", "shortest", "sensitivity", "uncertainty"), metavar="METHOD",
        help="few digits that reproduce the data: srr (default), shortest, sensitivity or uncertainty")  # fmt: skip
    add("--order", choices=("uncertainty", "reverse"), help="the order in which srr rounds")
    add("--digit", type=int, metavar="N", help="the digit of the uncertainty at which to round (default: 1)")
    add("--max-increase", type=float, metavar="FRACTION", help="the most that rounding may raise dse, such as 0.001")
    add("--rounding-table", action="store_true", help="what plain rounding at each digit does to dse")
    add("--derive", **_SEVERAL, metavar="[NAME=]FORMULA", help="quantities that follow from the parameters")
    add("--predict", **_SEVERAL, metavar="NAME=VALUES", help="the curve at x=1,2,5 or at x=FIRST:LAST:COUNT")
    add("--profile", nargs="*", metavar="NAME", help="likelihood intervals, of these parameters or of all")
    add(
        "--bootstrap", nargs="?", const=1000, type=int, metavar="SAMPLES", help="errors from resampling (default: 1000)"
    )
    add("--seed", type=int, metavar="N", help="of the bootstrap (default: 0)")
    add("--average", nargs="*", action="extend", metavar="FORMULA",
        help="average these parameters or formulas over the models; with none, the curves at --predict")  # fmt: skip
    add("--unconverged", choices=("raise", "drop"), help="whether a fit that did not converge stops the average")
    return add


def _output(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=("text", "markdown", "latex", "json", "html", "csv"), metavar="FORMAT",
        help="text, markdown, latex, json, html or csv (default: by the ending of --output, or text)")  # fmt: skip
    add("-o", "--output", metavar="FILE", help="write the report here, and not to standard output")
    add("--plot", **_SEVERAL, metavar="[KIND=]FILE",
        help="a .png, .pdf or .svg of the fit, or of the kind residuals, correlation, rounding, deviates, "
        "tilt_shift, budget, average, profile or bootstrap")  # fmt: skip
    return add


def of_fit(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a text table or an xlsx workbook, or - for standard input")
    add = _model(parser)
    add("--y", required=True, metavar="COLUMN", help="the observations; complex ones as 're + 1j*im'")
    add("--by", metavar="COLUMN", help="one fit for each label in this column, written as CSV")
    add("--shared", **_SEVERAL, metavar="NAME", help="parameters that are the same for every label of --by")

    add = parser.add_argument_group("parameters").add_argument
    add("--start", **_SEVERAL, metavar="NAME=VALUE", help="those that have none are searched for")
    add("--search", action=argparse.BooleanOptionalAction,
        help="search for other starts even where one is given, or never")  # fmt: skip
    add("--bounds", **_SEVERAL, metavar="NAME=LOW:HIGH", help="an empty side is open, as in k=0:")
    add("--fixed", **_SEVERAL, metavar="NAME=VALUE", help="values to hold")
    add("--tied", **_SEVERAL, metavar="NAME=FORMULA", help="formulas of other parameters, as in 'c2=c1 + 0.6'")
    add("--priors", **_SEVERAL, metavar="NAME=MEAN+-SD", help="each counts as one more datum; or a saved fit")

    add = _errors(parser)
    add("--dof", metavar="COLUMN", help="the degrees of freedom of --sigma or --cov, which are then adjusted")
    add("--method", help="for series reml (default) or ml; for a budget reml (default), min-variance, residual, birge, "
        "least-change or fixed; all sets them side by side")  # fmt: skip
    add("--scale-dof", type=float, metavar="DOF", help="of a factor that all the sizes in a budget share, such as 0.5")
    add("--absolute", action=argparse.BooleanOptionalAction,
        help="take the errors at their word, unscaled by dse (default: only with a matrix)")  # fmt: skip
    add("--sigma-x", action="append", metavar="[NAME=]COLUMN", help="the standard deviations of a variable")
    add("--loss", choices=("huber", "soft_l1", "cauchy", "arctan"), help="lessen the pull of outliers")
    add("--loss-scale", type=float, metavar="SIZE", help="the residual, over sigma, at which the loss sets in")

    add = _series(
        parser,
        "GROUPS is pooled (the default), each, none, a known standard deviation, ratio:R\n"
        "to the scatter, or column:NAME. Set series apart as A=own, B,C=old or D=0.1.",
    )
    add("--no-relative", action="store_true", help="a group shares a variance, not its ratio to the scatter")
    add("--deviates", nargs="?", const="", metavar="COLUMN", help="each series' apparent shift and tilt, for any fit")

    _results(parser)
    add = _output(parser)
    add("--save", metavar="FILE", help="save the fit, for 'leastwise show' or lw.load")
    _reading(parser)

    add = parser.add_argument_group("the solver").add_argument
    add("--tolerance", type=_tolerance, metavar="STEP", help="in standard errors (default: 1e-8), or sensitivity")
    add("--max-iterations", type=int, metavar="N", help="(default: 500)")
    add("--threads", type=int, metavar="N", help="the most to use on a large fit")


def of_simulate(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a table with the rows to simulate")
    add = parser.add_argument
    add("--grid", **_SEVERAL, metavar="NAME=VALUES",
        help="in place of FILE, every combination of A,B,C or FIRST:LAST or FIRST:LAST:COUNT")  # fmt: skip
    add("--y", default="y", metavar="NAME", help="the column to write (default: y)")
    add("--sets", type=int, metavar="N", help="draw this many data sets, numbered in a column called set")
    add(
        "--seed",
        type=int,
        metavar="N",
        help="the same seed gives the same data (default: a new one, noted in the output)",
    )
    add("-o", "--output", metavar="FILE", help="write here, and not to standard output")
    add = _model(parser)
    add("--values", **_SEVERAL, required=True, metavar="NAME=VALUE", help="the true value of every parameter")
    _errors(parser)
    _series(
        parser,
        "GROUPS is a standard deviation, ratio:R to the scatter, or none (the default).\nSet series apart as A,B=0.1.",
    )
    _reading(parser)
    parser.set_defaults(dof=None, scale_dof=None, method=None, no_relative=False)


def of_show(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="from 'leastwise fit --save' or fit.save")
    add = _results(parser)
    add("--deviates", action="store_true", help="each series' apparent shift and tilt")
    _output(parser)
