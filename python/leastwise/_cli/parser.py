"""The commands, and how their arguments are read."""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .._core import VERSION
from .._errors import InputError, suggest
from . import options

EXAMPLES = {
    "": """\
examples:
  leastwise fit data.csv --model 'a*exp(-k*t) + c' --y counts --sigma u --start k=0.1
  leastwise simulate --grid x=0:10:21 --model 'a + b*x' --values a=1 b=2 --sigma 0.1
  leastwise show saved.json --round --format latex

'leastwise fit --help' has more. The exit status is 0, or 1 if a fit did not
converge, or 2 for bad input.""",
    "fit": """\
examples:
  A formula. Names that are columns are variables, and the others parameters:
    leastwise fit data.csv --model 'a*exp(-k*t) + c' --y counts --sigma u --start k=0.1
  Formulas of columns for y and x, with rounded constants for a paper:
    leastwise fit vapour.csv --model 'A - B*x' --y 'log(p)' --x 1000/T --round -o table.tex
  Built-in models, one fit for each sample, as CSV:
    leastwise fit peaks.csv --model 'gaussian() + polynomial(0)' --x nm --y signal --by sample
  Series with their own shifts and tilts:
    leastwise fit labs.csv --model 'a + b*x' --y y --series lab --shift C=own --deviates
  Discrepant data, whose stated uncertainties are adjusted:
    leastwise fit results.csv --model mean --y value --sigma u --dof dof
  An average over models:
    leastwise fit data.csv --model 'polynomial(1)' --model 'polynomial(2)' --y y --average c0""",
    "simulate": """\
examples:
  A line with noise:
    leastwise simulate --grid x=0:10:21 --model 'a + b*x' --values a=1 b=2 --sigma 0.1
  Six series, each shifted and tilted:
    leastwise simulate --grid lab=1:6 x=0:9 --model 'a + b*x' --values a=1 b=2 \\
        --series lab --scatter 0.1 --shift 0.3 --tilt 0.02 --seed 1 -o labs.csv
  A thousand data sets in the layout of a file, for 'fit --by set':
    leastwise simulate data.csv --model 'a*x' --values a=3 --sigma u --sets 1000""",
    "show": """\
examples:
  leastwise show saved.json --round shortest --format latex
  leastwise show saved.json --derive 'half_life=log(2)/k' --predict t=0:10:6 --plot fit.pdf
  leastwise show first.json second.json third.json --average D""",
}


class _Parser(argparse.ArgumentParser):
    """Its errors are one line, with no usage before it."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        message = message.removeprefix("argument ")
        if re.search("required: .*FILE", message):
            message += ". Put it before the options"
        raise InputError(f"{message}. See '{self.prog} --help'.")


def build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The parser, and that of each command."""
    parser = _Parser(
        prog="leastwise", description="Least squares with uncertainties you can publish.", epilog=EXAMPLES[""]
    )
    parser.add_argument("--version", action="version", version=f"leastwise {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, usage, summary, add_options in (
        ("fit", "FILE --model MODEL --y COLUMN", "fit a model to a table", options.of_fit),
        (
            "simulate",
            "(FILE | --grid NAME=VALUES ...) --model MODEL --values NAME=VALUE ...",
            "draw data from a model, as CSV",
            options.of_simulate,
        ),
        ("show", "FILE ...", "report on saved fits", options.of_show),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        usage = f"leastwise {name} {usage} [options]"
        add_options(
            commands.add_parser(
                name,
                prog=f"leastwise {name}",
                usage=usage,
                help=summary,
                description=description,
                epilog=EXAMPLES[name],
            )
        )
    return parser, dict(commands.choices)


def _attach_negatives(words: Sequence[str], flags: dict[str, argparse.Action]) -> list[str]:
    """argparse would take the formula in `--y -energy` for an option."""
    result: list[str] = []
    for word in words:
        action = flags.get(result[-1]) if result else None
        if action and action.nargs in (None, "+") and re.match(r"-[^-]", word) and word not in flags:
            result[-1] = f"{action.option_strings[-1]}={word}"
        else:
            result.append(word)
    return result


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = build()
    if not argv:
        parser.error(f"Give a command: {', '.join(commands)}")
    if argv[0] not in commands:
        if not argv[0].startswith("-"):
            parser.error(f"{argv[0]!r} is not a command. {suggest(argv[0], commands).rstrip('.')}")
        parser.parse_known_args(argv[:1])
        parser.error(f"Give a command before the options: {', '.join(commands)}")
    command = commands[argv[0]]
    flags = command._option_string_actions
    words = _attach_negatives(argv[1:], flags)
    given = [word.partition("=")[0] for word in words[: words.index("--") if "--" in words else None]]
    for flag in (word for word in given if re.fullmatch(r"--[a-zA-Z][-\w]*", word)):
        if flag not in flags:
            hint = suggest(flag, flags)
            raise InputError(
                f"{flag} is not an option. {hint if hint.startswith('Did') else f'See {command.prog} --help.'}"
            )
        if given.count(flag) > 1 and not isinstance(flags[flag], argparse._AppendAction):
            raise InputError(f"{flag} is given twice, and can have only one value.")
    for flag, word in [*itertools.pairwise(words), *((word[:-1], "") for word in words if word.endswith("="))]:
        # Most often a shell variable that was never set. Ignoring it would, say, leave the data unweighted.
        if flag in flags and not word and flag != "--comment":
            raise InputError(f"{flag} was given an empty value.")
    args, extra = command.parse_known_args(words, argparse.Namespace(command=argv[0]))
    if extra:
        raise InputError(f"{extra[0]!r} was not expected. Put quotes around a formula or a name that has spaces.")
    return args
