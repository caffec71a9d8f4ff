"""The `parameters`, `result` and `notes` sections of a saved file: what was found."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._format.fields import Field, write_by_variable, write_number, write_numbers
from .._model.binding import Binding
from .._model.joint import Joint
from .._problem.arrow import with_arrow
from .._problem.conversion import NO_UNITS
from .._problem.problem import Problem
from .._problem.reconciling import Context
from .._problem.solve import Solved
from .._protocol import Floats, Solution, Status
from .._results.fit import Fit, as_corrections
from .arrow import read_arrow, write_arrow
from .problem import SECTIONS, read_problem, write_problem
from .saved_model import SavedModel, Snapshot, place_snapshots
from .search import read_findings, write_findings
from .ties import read_ties, write_ties
from .units import read_units, write_units

_STATUSES = {
    "converged": Status.CONVERGED,
    "solved": Status.SOLVED,
    "noise limit": Status.NOISE_LIMIT,
    "max iterations": Status.MAX_ITERATIONS,
    "stalled": Status.STALLED,
}


def missing_notes(binding: Binding) -> tuple[str, ...]:
    """What a loaded fit says of each callback that it lacks."""
    models = (piece.model for piece in binding.pieces)
    absent = (model for model in models if isinstance(model, SavedModel) and isinstance(model._source, Snapshot))
    return tuple(
        f"The function {description} is missing from the saved fit. To predict at new x, round or refit, pass it "
        "again: lw.load(path, model=function)."
        for description in dict.fromkeys(model.description for model in absent)
    )


def own_notes(fit: Fit) -> tuple[str, ...]:
    """The notes that were added to a fit, and cannot be worked out again."""
    missing = missing_notes(fit._solved.problem.binding)
    return tuple(note for note in fit._extra_notes if note not in missing)


def _write_factor(solution: Solution) -> dict[str, Any]:
    size = len(solution.free)
    if solution.arrow is None:
        form = {"matrix": write_numbers(solution.factor.reshape(size, size))}
    else:
        form = {"arrow": write_arrow(solution.arrow)}
    return {"rank": solution.rank, **form, "column_norms": write_numbers(solution.norms)}


def write_fit(fit: Fit) -> dict[str, Any]:
    problem, solution = fit._solved
    held = {*fit.fixed, *fit.tied}
    parameters = [
        {"name": name, "value": write_number(value), "stderr": write_number(stderr), "fixed": name in held}
        for name, value, stderr in zip(fit.names, fit.values, fit.stderr, strict=True)
    ]
    robust = {"scale": write_number(fit.scale), "factor": _write_factor(solution)} if problem.noise.is_robust else None
    moves = fit.x_corrections
    if problem.noise.sigma_x is not None and not isinstance(moves, dict):
        moves = dict.fromkeys(problem.noise.sigma_x, moves)
    result = {
        "status": next(word for word, status in _STATUSES.items() if status == fit.status),
        "iterations": fit.iterations,
        "chi2": write_number(fit.chi2),
        "dof": fit.dof,
        "linear": solution.linear,
        "factor": _write_factor(solution),
        "robust": robust,
        "x_corrections": write_by_variable(moves),
    }
    if (as_saved := fit.__dict__.get("_factors_of_version_1")) is not None:
        result |= as_saved
    elif problem.priors or problem.has_own_scale:
        result["scatter"] = {
            "deviation": write_number(solution.scatter),
            "dof": write_number(solution.error_dof),
            "unit_rise": write_number(solution.unit_rise),
        }
    if solution.findings is not None:
        result["search"] = write_findings(solution.findings)
    units, cautions = problem.context
    notes = [*own_notes(fit), *cautions]
    sections = {"parameters": parameters, "result": result, "notes": notes, **write_problem(fit._solved)}
    if ties := problem.binding.ties:
        sections["ties"] = write_ties(ties)
    return sections if units == NO_UNITS else sections | {"units": write_units(units)}


def _read_parameters(field: Field, problem: Problem) -> tuple[Floats, Floats, list[int]]:
    """The values, the standard errors, and which are free."""
    names = problem.binding.names
    if not names:
        raise field.damaged("must belong to a model that has some")
    values, errors, free = [], [], []
    for index, entry in enumerate(field.entries(len(names))):
        name, value, stderr, fixed = entry.members("name", "value", "stderr", "fixed")
        if name.text() != names[index]:
            raise name.damaged(f"is {name.value!r:.40}, but the model has {names[index]!r:.40}")
        values.append(value.number())
        errors.append(stderr.number("not negative"))
        free += [] if fixed.flag() else [index]
    return np.array(values), np.array(errors), free


def _read_factor(field: Field, size: int) -> dict[str, Any]:
    """As the fields of a `Solution`."""
    field, arrow = field.without("arrow")
    rank, norms, *matrix = field.members("rank", "column_norms", *["matrix"] * (arrow is None))
    return {
        "rank": rank.whole(0, size),
        "factor": matrix[0].matrix(size, size, "any").ravel() if matrix else np.empty(0),
        "arrow": arrow and read_arrow(arrow, size, rank.value),
        "norms": norms.numbers(size, "not negative"),
    }


def read_fit(document: Field) -> Fit:
    document, units = document.without("units")
    document, ties = document.without("ties")
    parameters, result, notes, *sections = document.members("parameters", "result", "notes", *SECTIONS)
    problem, variances = read_problem(*sections)
    if units is not None:
        problem = problem._replace(context=Context(read_units(units, problem.binding)))
    values, stderr, free = _read_parameters(parameters, problem)
    if ties is not None:
        problem = problem._replace(binding=problem.binding.tied(read_ties(ties, problem.binding, free)))
    place_snapshots(problem.binding, values)
    result, scatter = result.without("scatter")
    result, search = result.without("search")
    status, iterations, chi2, dof, linear, factor, robust, corrections = result.members(
        "status", "iterations", "chi2", "dof", "linear", "factor", "robust", "x_corrections"
    )
    solution = Solution(
        status=_STATUSES[status.choice(_STATUSES)],
        iterations=iterations.whole(),
        chi2=chi2.number("zero to infinity"),
        dof=dof.whole(),
        linear=linear.flag(),
        values=values,
        free=free,
        stderr=stderr,
        variances=variances,
        **_read_factor(factor, len(free)),
        **_plain_errors(problem, chi2.number("zero to infinity"), dof.whole()),
    )
    if solution.dof != len(problem.y) + len(problem.priors) - solution.rank:
        raise dof.damaged("is not the number of data and priors less the rank")
    for field, cause in ((robust, problem.noise.is_robust), (corrections, problem.noise.sigma_x is not None)):
        if (field.value is not None) != cause:
            raise field.damaged("does not suit the settings and the data")
    if robust.value is not None:
        solution = _read_robust(robust, solution)
    if scatter is not None:
        solution = _read_scatter(scatter, solution)
        if problem.noise.is_discrete:
            solution = solution._replace(scale=solution.scatter)
    if search is not None:
        solution = solution._replace(findings=read_findings(search, solution))
    if solution.arrow is not None:
        solution = with_arrow(solution, solution.arrow)
        problem = problem._replace(binding=_as_global(problem.binding, factor))
    known: dict[str, Any] = {}
    if scatter is None and (problem.priors or problem.noise.is_robust):
        # Version 1 has a factor for the solver and another for the errors, and no measure of the scatter.
        known["_factors_of_version_1"] = {"factor": factor.value, "robust": robust.value}
    if problem.noise.sigma_x is not None:
        moves = corrections.by_variable(len(problem.y), "any")
        if list(moves) != list(problem.noise.sigma_x):
            raise corrections.damaged("must have the keys of sigma_x")
        known["x_corrections"] = as_corrections(moves)
    return assemble(Solved(problem, solution), notes.texts(), known)


def _as_global(binding: Binding, factor: Field) -> Binding:
    """That of a fit which was global, however few its parameters."""
    if binding.local is not None:
        return binding
    if not isinstance(binding.model, Joint):
        raise factor.damaged("is that of a global fit, which this model cannot have")
    binding.model._set(_is_global=True)
    return binding.model._bind(binding.variables).tied(binding.ties)


def _plain_errors(problem: Problem, chi2: float, dof: int) -> dict[str, Any]:
    """The fields of a `Solution` that a file without `robust` or `scatter` implies."""
    if problem.options.absolute:
        scale = 1.0
    elif problem.priors:
        scale = problem.prior_scale or 1.0
    else:
        scale = math.sqrt(chi2 / dof) if dof else math.inf
    is_known = problem.is_absolute and not problem.noise.estimates_variances
    return {"scale": scale, "error_dof": math.inf if is_known else dof, "unit_rise": scale * scale, "scatter": scale}


def _read_robust(field: Field, solution: Solution) -> Solution:
    scale, factor = field.members("scale", "factor")
    solution = solution._replace(**_read_factor(factor, len(solution.free)))._replace(norms=solution.norms)
    return solution._replace(scale=scale.number("not negative"), unit_rise=math.nan, scatter=math.nan)


def _read_scatter(field: Field, solution: Solution) -> Solution:
    deviation, dof, unit_rise = (
        each.number("zero to infinity") for each in field.members("deviation", "dof", "unit_rise")
    )
    return solution._replace(scatter=deviation, error_dof=dof, unit_rise=unit_rise)


def assemble(solved: Solved, notes: tuple[str, ...], known: dict[str, Any]) -> Fit:
    """A fit with these `known` attributes, for which the model is not evaluated."""
    fit = Fit(solved)
    fit._set(_extra_notes=(*notes, *missing_notes(solved.problem.binding)), **known)
    return fit
