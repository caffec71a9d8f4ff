"""What the report of a global fit says of its many local parameters."""

from __future__ import annotations

import numpy as np

from .._protocol import Indices
from .._results.fit import Fit
from .._results.marginal import shared_parameters
from .cells import count, figure, plural
from .document import Number, Table

#: With more local parameters than this, they are summarised and not listed.
MOST_LISTED = 30


def families(fit: Fit) -> dict[str, Indices]:
    """The copies of each local parameter. Those of a sparse design are all of one family."""
    binding = fit._solved.problem.binding
    assert binding.local is not None
    found = {name: np.array(copies, np.intp) for name, copies in (binding.aliases or {}).items()}
    found = found or {"local": binding.local}
    return {name: copies for name, copies in found.items() if len(copies)}


def listed_parameters(fit: Fit) -> Indices | None:
    """Those that a report gives in full, if it cannot give them all."""
    if fit._solved.solution.arrow is None:
        return None
    shared = shared_parameters(fit)
    return None if len(fit.names) - len(shared) <= MOST_LISTED else shared


def global_fact(fit: Fit) -> tuple[str, str]:
    arrow = fit._solved.solution.arrow
    assert arrow is not None
    shared = len(shared_parameters(fit))
    groups = plural(int(np.count_nonzero(np.diff(arrow.starts))), "group")
    return "Global fit", f"{plural(shared, 'shared parameter')}, and {len(fit.names) - shared} local ones in {groups}"


def local_summary(fit: Fit) -> Table:
    is_undetermined = fit._errors.is_undetermined
    rows = []
    for name, copies in families(fit).items():
        known = copies[~is_undetermined[copies]]
        free = known[fit.stderr[known] != 0]
        spread = np.percentile(fit.values[known], [50, 5, 95]) if len(known) else [np.nan] * 3
        stderr = figure(np.median(fit.stderr[free])) if len(free) else Number("-")
        undetermined = count(len(copies) - len(known))
        rows.append([name, count(len(copies)), *(figure(each, 5) for each in spread), stderr, undetermined])
    headers = ["parameter", "copies", "median", "5%", "95%", "median stderr", "undetermined"]
    return Table("Local parameters, in summary", headers, rows)
