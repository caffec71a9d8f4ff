"""Extrapolates vibrational levels to the dissociation limit, with an uncertainty that allows for the choice of model.

The levels are simulated, from a formula that is none of the models that are fitted.
"""

import numpy as np

import leastwise as lw

LIMIT, LAST_LEVEL, X0 = 9000.0, 40.3, 0.005


def true_energy(v):
    return LIMIT - X0 * (LAST_LEVEL - v) ** 4 / np.sqrt(1 + (LAST_LEVEL - v) / 25)


v = np.arange(30)
energy = np.random.default_rng(2).normal(true_energy(v), 0.05)

family = lw.models.near_dissociation_family(X0, n=4, terms=(2, 3), scale=40)
fits = lw.fit_each(family, v, energy, sigma=0.05)
average = lw.average(fits, "D")

print(f"Simulated levels up to v = {v[-1]}. The true limit is D = {LIMIT:g}, at v = {LAST_LEVEL}.\n")
print(average)

missed = abs(average.values - LIMIT) > average.uncertainties_95
print(f"\nOf the {len(fits)} models, {missed.sum()} miss the true limit with their own 95% intervals.")
print(f"The average is off by {average.value - LIMIT:.2f}, and its uncertainty is {average.uncertainty_95:.2f}.")
