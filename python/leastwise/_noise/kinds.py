"""Which class a saved noise belongs to."""

from __future__ import annotations

from .autocorrelated import BoundAutocorrelated
from .base import Noise
from .bound_budget import BoundBudget
from .bound_counts import BoundBinomial, BoundPoisson
from .bound_series import BoundSeries
from .errors_in_x import ErrorsInX
from .fractional import FractionalBudget
from .independent import EqualWeights, Sigmas
from .known_covariance import KnownCovariance
from .records import Saved
from .robust import Robust
from .sigma_function import FollowingSigmas

#: Each kind that has a `noise` section in a saved file.
KINDS: tuple[type[Noise], ...] = (
    FollowingSigmas,
    FractionalBudget,
    BoundPoisson,
    BoundBinomial,
    BoundSeries,
    BoundBudget,
    BoundAutocorrelated,
)


def _kind_of(saved: Saved) -> type[Noise]:
    if saved.noise.value is not None:
        by_name = {each.kind: each for each in KINDS}
        return by_name[saved.noise.kind(*by_name)]
    if saved.cov.value is not None:
        return KnownCovariance
    if saved.sigma_x.value is not None:
        return ErrorsInX
    return EqualWeights if saved.sigma is None else Sigmas


def read_noise(saved: Saved) -> Noise | None:
    """None if the file has kinds of errors that cannot go together."""
    stated = [each for each in (saved.noise, saved.cov, saved.sigma_x) if each.value is not None]
    if len(stated) > 1 or (saved.cov.value is not None and saved.sigma is not None):
        return None
    noise = _kind_of(saved).read(saved)
    if saved.loss.value is None:
        return noise
    return Robust.read_over(noise, saved.loss) if noise.takes_loss else None
