"""Simulated vapour pressures of KCl, after the problem in Rudnyi's paper. None of the numbers is a measurement.

The vapour holds monomers and dimers. H and S are the enthalpy (kJ/mol) and entropy (J/mol/K) of sublimation to the
monomer, and H2 and S2 the same for the ratio of dimers to monomers. Three methods each see another mix of the two.
"""

import numpy as np

import leastwise as lw

_MONOMER = "(S/1000 - H/T) / 8.314462618e-3"
_RATIO = "exp((S2/1000 - H2/T) / 8.314462618e-3)"
#: The logarithm of the pressure, in atmospheres, that each method reports.
MODELS = {
    "total": f"{_MONOMER} + log(1 + {_RATIO})",
    "knudsen": f"{_MONOMER} + log(1 + sqrt(2)*{_RATIO})",
    "transpiration": f"{_MONOMER} + log((1 + 2*{_RATIO}) / (1 + exp({_MONOMER})*{_RATIO}))",
}
TRUTH = {"H": 206.8, "S": 133.0, "H2": 37.9, "S2": 24.9}


def simulate(seed=5):
    """A table of 24 series of 15 points. K2 and K7 are prone to large shifts, T3 to a large tilt, and F1 is noisy."""
    rng = np.random.default_rng(seed)
    layout = {"total": ("T", 10, 900, 1490), "knudsen": ("K", 10, 620, 820), "transpiration": ("F", 4, 900, 1100)}
    series, methods, temperatures = [], [], []
    for method, (letter, count, coldest, hottest) in layout.items():
        for number in range(1, count + 1):
            series += [f"{letter}{number}"] * 15
            methods += [method] * 15
            temperatures += list(rng.uniform(coldest, hottest) + np.linspace(0, 200, 15))
    table = {"series": np.array(series), "method": np.array(methods), "T": np.array(temperatures)}
    usual = dict.fromkeys(series, 1)

    def sizes(size, **factors):
        return {name: lw.Known(size * factor) for name, factor in (usual | factors).items()}

    noise = lw.Series("series", 1000 / table["T"], sizes(0.03, F1=5), sizes(0.02, K2=20, K7=20), sizes(0.1, T3=30))
    return table | {"ln_p": lw.simulate(lw.Joint("method", MODELS), table, TRUTH, noise=noise, seed=rng)}
