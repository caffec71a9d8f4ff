"""Simulated batches of models that the code was not tuned on."""

from types import SimpleNamespace

import numpy as np


def ringing(t, amplitude, rate, frequency, phase):
    return amplitude * np.exp(-rate * t) * np.sin(frequency * t + phase)


def rational(x, a, b, c, d):
    return (a + b * x) / (1 + c * x + d * x**2)


def lorentzians(x, a1, c1, w1, a2, c2, w2, a3, c3, w3, offset):
    peaks = ((a1, c1, w1), (a2, c2, w2), (a3, c3, w3))
    return offset + sum(height / (1 + ((x - centre) / width) ** 2) for height, centre, width in peaks)


def _batch(model, x, start, spread, noise):
    def make(fits=20_000):
        rng = np.random.default_rng(8)
        truth = np.array(start) * rng.uniform(1 - spread, 1 + spread, (fits, len(start)))
        y = model(x, *truth.T[:, :, None]) + rng.normal(0, noise, (fits, len(x)))
        return SimpleNamespace(model=model, x=x, y=y, start=start)

    return make


BATCHES = {
    "trigonometric": _batch(ringing, np.linspace(0, 10, 64), [5.0, 0.2, 2.0, 0.5], 0.05, 0.05),
    "rational": _batch(rational, np.linspace(0, 10, 64), [1.0, 4.0, 0.3, 0.5], 0.2, 0.02),
    "lorentzians": _batch(
        lorentzians, np.linspace(0, 100, 200), [10.0, 25.0, 4.0, 6.0, 50.0, 5.0, 8.0, 72.0, 3.0, 1.0], 0.03, 0.1
    ),
}
