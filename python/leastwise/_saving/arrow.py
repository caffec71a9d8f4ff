"""The covariance of a global fit in a saved file, in room that is linear in its groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._format.fields import Field, write_numbers
from .._protocol import Arrow


def write_arrow(arrow: Arrow) -> dict[str, Any]:
    return {
        "shared": arrow.shared.tolist(),
        "shared_factor": write_numbers(arrow.shared_factor),
        "shared_rank": arrow.shared_rank,
        "local": arrow.locals.tolist(),
        "group_sizes": np.diff(arrow.starts).tolist(),
        "group_factors": write_numbers(arrow.own),
        "group_ranks": arrow.ranks.tolist(),
        "coupling": write_numbers(arrow.coupling),
    }


def read_arrow(field: Field, size: int, rank: int) -> Arrow:
    """That of `size` free parameters, of which the data determine `rank`."""
    of_shared, shared_factor, shared_rank, of_groups, group_sizes, group_factors, group_ranks, coupling = field.members(
        "shared", "shared_factor", "shared_rank", "local", "group_sizes", "group_factors", "group_ranks", "coupling"
    )
    shared, local = of_shared.ascending(None, size - 1), of_groups.indices(None, 0, size - 1)
    if not np.array_equal(np.sort(np.append(shared, local)), np.arange(size)):
        raise field.damaged("must have each free parameter once, as shared or as local")
    sizes = group_sizes.indices(None, 0, _core.MAX_PARAMETERS)
    if sizes.sum() != len(local):
        raise group_sizes.damaged("must add up to the number of local parameters")
    ranks = group_ranks.indices(len(sizes), 0, _core.MAX_PARAMETERS)
    if (ranks > sizes).any() or ranks.sum() + shared_rank.whole(0, len(shared)) != rank:
        raise group_ranks.damaged("must be within the sizes of the groups, and add up to the rank with shared_rank")
    return Arrow(
        shared=shared,
        shared_factor=shared_factor.numbers(len(shared) ** 2, "any"),
        shared_rank=shared_rank.value,
        locals=local,
        starts=np.append(0, np.cumsum(sizes)),
        own=group_factors.numbers(int(sizes @ sizes), "any"),
        ranks=ranks,
        coupling=coupling.numbers(len(local) * len(shared), "any"),
    )
