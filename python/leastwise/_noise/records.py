"""What the rest of the package and a `Noise` tell each other."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from .._expression.graph import Graph
from .._format.fields import Field
from .._model.binding import Binding
from .._protocol import Floats, Indices


class Likelihood(NamedTuple):
    value: float
    #: Everything that was estimated.
    parameters: int
    restricted: bool = False


class Misfit(NamedTuple):
    """How far the data are from a fit, as a value that chance draws from the chi-squared distribution of `dof`."""

    chi2: float
    dof: float
    #: The fit's chi-squared over its mean.
    ratio: float


class OwnError(NamedTuple):
    """The error of a new observation, apart from that of the curve."""

    deviation: Any
    #: Whether it has the same estimated scale as the curve's error.
    is_scaled: bool
    #: The derivatives of its square by the noise's variances, for those that it depends on.
    slopes: Mapping[int, Any] = MappingProxyType({})


class Treatment(NamedTuple):
    """What can differ between fits to the same y and sigma. Each field is compared with `==`, in any order of rows."""

    model: object = None
    correlations: object = None
    errors_in_x: object = None
    loss: object = None


class BatchEstimates(NamedTuple):
    """What was estimated about the noise, by name. The arrays have the leading axes of the variances."""

    arrays: dict[str, Floats]
    #: If each array has one more axis: the attribute that lists its labels, its name in a Dataset, and the labels.
    attribute: str | None = None
    dimension: str | None = None
    labels: Sequence[Any] = ()


class Wording(NamedTuple):
    """Phrases for the reports. None leaves one as it is for plain least squares."""

    #: Where one fit's errors come from, and how its intervals are made.
    errors: str | None = None
    #: What the errors were scaled for. The factor follows it.
    scaled_by: str | None = None
    batch_errors: str | None = None
    #: Where errors that are not scaled come from, and what those of a batch are scaled by if they are.
    absolute: str = "absolute, not scaled"
    batch_scaled: str | None = None
    #: Where the weights come from, if the readings' own errors do not say.
    weights: str | None = None
    #: The errors in a word, for the attributes of a Dataset.
    dataset_errors: str | None = None
    comparison_errors: str | None = None
    #: Where a profile's interval ends, with `{rise}` for the threshold.
    profile_ends: str | None = None
    #: What the parametric bootstrap draws, and what to add about resampled residuals and about either.
    draws: str | None = None
    after_residuals: str = ""
    after_draws: str = ""


class Written(NamedTuple):
    """The members of a saved file that describe the noise, as values of JSON."""

    sigma: Any = None
    cov: Any = None
    sigma_x: Any = None
    loss: Any = None
    #: An object with a `kind`, for whatever the caller passed as `noise`. Its `function` may be a `Graph`.
    noise: Any = None


class Saved(NamedTuple):
    """The same members as they were read, and what they belong to."""

    sigma: Floats | None
    cov: Field
    sigma_x: Field
    loss: Field
    noise: Field
    binding: Binding
    rows: Indices | None
    total: int
    absolute: bool
    #: Reads the graph of a function of one variable, which has this key.
    read_function: Callable[[Field, str], Graph]

    @property
    def size(self) -> int:
        """The number of rows that were fitted."""
        return self.total if self.rows is None else len(self.rows)
