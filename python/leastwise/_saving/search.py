"""The `search` member of a saved result: how many values were tried, and the other minima."""

from __future__ import annotations

from typing import Any

from .._format.fields import Field, write_number, write_numbers
from .._protocol import Findings, Solution, Status

_SCALES = ("chi2", "scale", "error_dof", "unit_rise", "scatter")


def write_findings(findings: Findings) -> dict[str, Any]:
    return {"trials": findings.trials, "other_minima": [_write_minimum(other) for other in findings.others]}


def _write_minimum(other: Solution) -> dict[str, Any]:
    size = len(other.free)
    return {
        "values": write_numbers(other.values),
        "stderr": write_numbers(other.stderr),
        "iterations": other.iterations,
        "at_noise_limit": other.status == Status.NOISE_LIMIT,
        "rank": other.rank,
        "factor": write_numbers(other.factor.reshape(size, size)),
        "column_norms": write_numbers(other.norms),
        **{name: write_number(getattr(other, name)) for name in _SCALES},
    }


def read_findings(field: Field, best: Solution) -> Findings:
    trials, others = field.members("trials", "other_minima")
    return Findings(trials.whole(), tuple(_read_minimum(entry, best) for entry in others.entries()))


def _read_minimum(field: Field, best: Solution) -> Solution:
    values, stderr, iterations, at_noise_limit, rank, factor, norms, *scales = field.members(
        "values", "stderr", "iterations", "at_noise_limit", "rank", "factor", "column_norms", *_SCALES
    )
    size = len(best.free)
    sizes: dict[str, Any] = {name: each.number("not negative") for name, each in zip(_SCALES, scales, strict=True)}
    return best._replace(
        status=Status.NOISE_LIMIT if at_noise_limit.flag() else Status.CONVERGED,
        iterations=iterations.whole(),
        values=values.numbers(len(best.values)),
        stderr=stderr.numbers(len(best.values), "not negative"),
        rank=rank.whole(0, size),
        dof=best.dof + best.rank - rank.whole(0, min(size, best.dof + best.rank)),
        factor=factor.matrix(size, size, "any").ravel(),
        norms=norms.numbers(size, "not negative"),
        **sizes,
    )
