"""What chance makes of the deviance. Among few counts it does not follow the chi-squared distribution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._protocol import Floats

#: Above this mean the first terms of a series serve. Below it, no more than so many events need be summed over.
_MANY_EVENTS = 12
_MOST_EVENTS = 40
_LEAST_MEAN = 1e-12


class Moments(NamedTuple):
    """Of each reading's deviance."""

    mean: Floats
    variance: Floats
    #: With the number of events.
    covariance: Floats
    #: What a fit takes from the mean, for each unit of the reading's leverage.
    shrinkage: Floats


def deviance_moments(expected: Floats, trials: Floats | None) -> Moments:
    """For so many `expected` events in these `trials`, or for Poisson's events if there are none."""
    is_common = np.zeros(len(expected), bool) if trials is None else 2 * expected > trials
    rarer = np.maximum(expected if trials is None else np.where(is_common, trials - expected, expected), _LEAST_MEAN)
    chance = 0.0 if trials is None else rarer / trials
    # Bartlett's correction.
    mean = 1 + (1 - chance * (1 - chance)) / (6 * rarer * (1 - chance))
    moments = Moments(mean, 2 * mean**2, np.zeros(len(mean)), np.ones(len(mean)))
    if (few := rarer < _MANY_EVENTS).any():
        for whole, part in zip(moments, _summed(rarer[few], None if trials is None else trials[few]), strict=True):
            whole[few] = part
    return moments._replace(covariance=np.where(is_common, -moments.covariance, moments.covariance))


def _summed(expected: Floats, trials: Floats | None) -> Moments:
    from scipy.special import xlogy

    mean, square, covariance, with_square = np.zeros((4, len(expected)))
    log_expected = np.log(expected)
    probability = np.exp(-expected if trials is None else trials * np.log1p(-expected / trials))
    for events in range(_MOST_EVENTS):
        half = xlogy(events, events) - events * log_expected
        if trials is None:
            half += expected - events
            odds = expected
        else:
            failures = np.maximum(trials - events, 0)
            half += xlogy(failures, failures / (trials - expected))
            odds = failures * expected / (trials - expected)
        term = 2 * half * probability
        mean += term
        square += 2 * half * term
        covariance += (events - expected) * term
        with_square += (events - expected) ** 2 * term
        probability = probability * odds / (events + 1)
    chance = 0.0 if trials is None else expected / trials
    variance = expected * (1 - chance)
    shrinkage = (with_square - variance * mean - (1 - 2 * chance) * covariance) / (2 * variance)
    return Moments(mean, square - mean**2, covariance, shrinkage)
