"""Names for what the arguments of the public functions may be."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

#: Numbers, or the name of a column of x.
ColumnLike: TypeAlias = "ArrayLike | str"
#: Standard deviations, or a function that gives them from the fitted curve.
SigmaLike: TypeAlias = "ColumnLike | Callable[[Any], ArrayLike]"
#: A label for each row, or the name of a column of x.
LabelsLike: TypeAlias = "Iterable[Hashable] | ArrayLike | str"
#: One entry for each variable, in order or by name.
SigmaXLike: TypeAlias = "ColumnLike | Sequence[ColumnLike | None] | Mapping[Any, ColumnLike | None]"
#: The data that are correlated: `(i, j, r)` for each pair, or a mapping from `(i, j)` to r.
PairsLike: TypeAlias = "Iterable[Sequence[Hashable]] | Mapping[Any, float] | ArrayLike"

#: By name or in order. lmfit's `Parameters` are a mapping too.
StartLike: TypeAlias = "Mapping[str, ArrayLike | None] | ArrayLike"
FixedLike: TypeAlias = "Mapping[str, ArrayLike]"
#: A formula of other parameters, by name.
TiedLike: TypeAlias = "Mapping[str, str]"
#: `(low, high)` by name.
BoundsLike: TypeAlias = "Mapping[str, Sequence[ArrayLike | None]]"
#: `(mean, standard deviation)` by name.
PriorsLike: TypeAlias = "Mapping[str, Sequence[float]]"

LossName: TypeAlias = Literal["linear", "huber", "soft_l1", "cauchy", "arctan"]
Missing: TypeAlias = Literal["raise", "drop"]
Search: TypeAlias = bool | Literal["auto"]
Tolerance: TypeAlias = float | Literal["sensitivity"]
Seed: TypeAlias = "int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None"

#: A parameter's name, a formula, or a function whose arguments are named as the parameters are.
Quantity: TypeAlias = "str | Callable[..., ArrayLike]"
RoundingMethod: TypeAlias = Literal["srr", "shortest", "sensitivity", "uncertainty"]
RoundingOrder: TypeAlias = Literal["uncertainty", "reverse"]
BootstrapMethod: TypeAlias = Literal["parametric", "residuals"]
ReportFormat: TypeAlias = Literal["text", "markdown", "latex", "json", "html"]
#: One matplotlib `Axes`, or one for each panel.
AxesLike: TypeAlias = "Axes | Sequence[Axes] | NDArray[np.object_]"
