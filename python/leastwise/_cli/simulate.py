"""`leastwise simulate` (Rudnyi's GENERATE)."""

from __future__ import annotations

import io
import secrets
from argparse import Namespace
from typing import Any

import numpy as np

from .._api.simulate import simulate
from .._errors import InputError
from .._model.evaluation import bind_at
from .._noise.grouping import Known
from .._reports.csv import write_csv
from .._reports.document import printable
from .._tables import read_table
from . import output
from .analysis import flags_given
from .data import READING_OPTIONS, Data, read_data
from .following import take_sigma_formula
from .job import at_lines
from .messages import tell
from .modelling import Models
from .values import assignments, grid, number
from .weighting import Weighting

MOST_VALUES = 50_000_000


def run(args: Namespace) -> int:
    data, values = _layout(args), assignments("--values", args.values, number)
    take_sigma_formula(args, data)
    models = Models(args, data, values, args.y if args.y in data.table else None)
    if len(models.models) > 1:
        raise InputError("simulate takes one model. For a model for each kind of row, add --joint.")
    if args.series and not (args.scatter or args.sigma):
        raise InputError("To simulate series, give the size of the scatter, as in --scatter 0.1, or --sigma.")
    weighting = Weighting(args, None, {"scatter": Known(1.0), "shift": None, "tilt": None})
    output.check_targets(args, [*filter(None, [args.file]), *weighting.files, *models.files])
    errors = weighting.read(data, models)
    if all(each is None for each in errors.values()):
        raise InputError(
            "simulate needs errors to draw: --sigma, --cov, --noise, --series with its sizes, or a budget."
        )
    if args.sets is not None and not 0 < args.sets * len(data) <= MOST_VALUES:
        raise InputError(f"--sets must be from 1 to {MOST_VALUES // len(data)} for {len(data)} rows.")
    x = models.x(data)
    for name, column in {**(x or {}), "--sigma": errors.get("sigma")}.items():
        if column is not None and not callable(column):
            empty = column == "" if column.dtype.kind == "U" else np.isnan(column)
            data.refuse(empty, f"{name} is empty. Fill it in, or leave the row out with --where.")
    seed = secrets.randbelow(10**9) if args.seed is None else args.seed
    with at_lines(data):
        _check_complete(values, models, data)
        drawn = simulate(models.models[0], x, values, **errors, size=args.sets or 1, seed=seed)
    settings = " ".join(f"{name}={value!r}" for name, value in values.items())
    remark = printable(f"Simulated from {models.models[0].description} with {settings} and seed {seed}.")
    # A spreadsheet would make cells of the parts, and might take one for a formula.
    heading = "# " + remark.translate(str.maketrans(',;"', "   ")).replace("  ", " ")
    output.write(f"{heading}\n{_as_csv(data, drawn, args)}", args.output)
    for doubt in data.doubts:
        tell("warning", doubt)
    return 0


def _layout(args: Namespace) -> Data:
    """The rows to simulate: those of a file, or a grid."""
    if (args.file is None) == (args.grid is None):
        raise InputError("Give the rows to simulate, either as a FILE or as a grid, such as --grid x=0:10:21.")
    if args.file is not None:
        return read_data(args)
    for flag in flags_given(args, READING_OPTIONS):
        raise InputError(f"{flag} is for a FILE, and cannot go with --grid.")
    columns = grid("--grid", args.grid)
    text = io.StringIO(write_csv(columns, zip(*columns.values(), strict=True)))
    text.name = "--grid"
    data = Data(read_table(text, delimiter=",", decimal=".", header=1, comment="", footer=0))
    for condition in args.where or ():
        data = data.where(condition)
    return data


def _check_complete(values: dict[str, float], models: Models, data: Data) -> None:
    """A mistyped column looks like a parameter with no value."""
    binding = bind_at(models.models[0], models.x(data), len(data))
    copies = {index for name in values for index in (binding.aliases or {}).get(name, ())}
    if missing := [name for index, name in enumerate(binding.names) if name not in values and index not in copies]:
        raise InputError(
            f"--values lacks {', '.join(missing)}. Every name in the model that is not a column needs one."
        )


def _as_csv(data: Data, drawn: Any, args: Namespace) -> str:
    """The layout's columns as they were written, but with numbers in one notation, and then the simulated ones."""
    table, columns = data.table, dict[str, list[Any]]()
    for name in (name for name in table if name != args.y):
        cells = table.labels(name)[data.rows].tolist()
        if table._columns[name].fault is None and table.uncertainties(name) is None:
            numbers = table.numbers(name)[data.rows].tolist()
            cells = [cell if _reads_as(cell, value) else value for cell, value in zip(cells, numbers, strict=True)]
        columns[name] = cells
    if args.sets is not None and "set" in (*columns, args.y):
        raise InputError("--sets adds a column called set, and there is one already. Rename it.")
    layout = list(zip(*columns.values(), strict=True)) or [()] * len(data)
    counted = args.sets is not None
    parts = {f"{args.y}_real": drawn.real, f"{args.y}_imag": drawn.imag} if np.iscomplexobj(drawn) else {args.y: drawn}
    rows = (
        (*[index] * counted, *cells, *value)
        for index, values in enumerate(np.stack(list(parts.values()), axis=-1).tolist(), 1)
        for cells, value in zip(layout, values, strict=True)
    )
    return write_csv([*["set"] * counted, *columns, *parts], rows)


def _reads_as(cell: str, value: float) -> bool:
    try:
        return cell.isascii() and float(cell) == value
    except ValueError:
        return False
