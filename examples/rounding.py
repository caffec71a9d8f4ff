"""Rounds 26 Dunham constants so that they still reproduce the lines that they were fitted to.

The lines are simulated. The constants behind them are those of HF in Table 1 of R. J. Le Roy, "Uncertainty,
Sensitivity, Convergence, and Rounding in Performing and Reporting Least-Squares Fits", J. Mol. Spectrosc. 191, 223
(1998), which he fitted to the measurements that Ram and co-workers made and collected.
"""

import numpy as np

import leastwise as lw

# Y_lm in cm⁻¹. There is a row for each m, and l rises along it.
ROWS = [
    [0, 4138.38707, -89.94511, 0.92521, -1.5613e-2, -4.32e-4],
    [20.9537256, -0.7934125, 1.09622e-2, -2.3314e-4, -1e-6, -6.14e-7],
    [-2.148964e-3, 5.8593e-5, -1.1540e-6, -1.6e-8, -5.35e-9],
    [1.66133e-7, -4.685e-9, -3e-11, -2.58e-11],
    [-1.5635e-11, 3.2e-13, -6.3e-14],
    [1.50e-15, -1.17e-16],
    [-1.1e-19],
]
constants = {(l, m): value for m, row in enumerate(ROWS) for l, value in enumerate(row) if value}
model = lw.models.dunham(constants)

# Each line is (v', J', v'', J''): the P and R branches of five bands, and the pure rotation of the lowest level.
infrared = [(v + 1, j + step, v, j) for v in range(5) for j in range(1, 33 - 3 * v) for step in (-1, 1)]
rotation = [(0, j + 1, 0, j) for j in range(36)]
lines = tuple(np.transpose(infrared + rotation))
sigma = np.repeat([2e-4, 1e-5], [len(infrared), len(rotation)])
wavenumber = np.random.default_rng(1).normal(model(lines, *constants.values()), sigma)

fit = lw.fit(model, lines, wavenumber, sigma=sigma)

print(f"{len(sigma)} simulated lines of HF, from the constants that Le Roy published in 1998.\n")
print("To round each constant at its own uncertainty ruins the fit, unless many more digits are kept:\n")
print(fit.rounding_table([1, 2, 3, 4, 6]))
print("\nTo refit the others after each rounding does not:\n")
print(fit.round())
print("\nThree safe methods:")
for method in ("sensitivity", "srr", "shortest"):
    rounded = fit.round(method)
    print(f"  {method:12} {rounded.digits} digits, dse {rounded.dse:.4f}")
