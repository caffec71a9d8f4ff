"""Carries a fit's errors over to its curve, to a new observation, and to quantities that follow from it.

The data are simulated: the concentration of a drug that is absorbed and then cleared.
"""

import numpy as np
from scipy import integrate, optimize

import leastwise as lw


def concentration(t, dose, uptake, clearance):
    return dose * (np.exp(-clearance * t) - np.exp(-uptake * t))


hours = np.linspace(0.25, 12, 24)
measured = np.random.default_rng(3).normal(concentration(hours, 20, 1.2, 0.3), 0.2)
fit = lw.fit(concentration, hours, measured, start={"dose": 10, "uptake": 2, "clearance": 0.2})

print("Simulated concentrations of a drug, with dose = 20, uptake = 1.2 and clearance = 0.3.\n")
print(fit)

print("\n95% bands. That of the curve shrinks with more data; that of a new observation keeps the scatter.")
times = [1, 6, 24]
for time, curve, new in zip(times, fit.predict(times), fit.predict_observation(times), strict=True):
    print(f"  at {time:2} h: {curve.value:6.3f}, curve ± {curve.uncertainty_95:.3f}, new ± {new.uncertainty_95:.3f}")


def area_by_quadrature(dose, uptake, clearance):
    return integrate.quad(concentration, 0, np.inf, args=(dose, uptake, clearance))[0]


def hours_until_below_one(dose, uptake, clearance):
    return optimize.brentq(lambda t: concentration(t, dose, uptake, clearance) - 1, 2, 50)


area = fit.derive("dose * (1/clearance - 1/uptake)")
print("\nDerived quantities, with their standard errors:")
print(f"  area under the curve, by a formula  {area:±}")
print(f"  the same, by quadrature             {fit.derive(area_by_quadrature):±}")
print(f"  hours until it falls below 1        {fit.derive(hours_until_below_one):±}")

dose, uptake, clearance = fit.values
gradient = [1 / clearance - 1 / uptake, dose / uptake**2, -dose / clearance**2]
print(f"\nWithout the correlations, the area's error would be {np.linalg.norm(gradient * fit.stderr):.2g}.")

both = fit.derive(["log(2) / clearance", "log(uptake/clearance) / (uptake - clearance)"])
print(f"The half-life, {both[0]} h, and the peak's time, {both[1]} h, have correlation {both.correlation[0, 1]:.2f}.")
