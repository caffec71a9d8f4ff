"""Draws the README's picture: 16 measurements of G that disagree by more than their stated uncertainties.

Usage: python examples/readme_picture.py [picture.png]
"""

import sys
from pathlib import Path

import numpy as np

import leastwise as lw

DATA = Path(__file__).parent / "data"

data = lw.read_table(DATA / "gravitation.csv")
pairs = zip(*lw.read_table(DATA / "gravitation_correlations.csv").values(), strict=True)
stated = lw.covariance(data["u"], pairs=list(pairs), labels=data["label"])

# The stated uncertainties are kept, and the scatter between the laboratories is estimated as one more source.
budget = lw.Budget(
    lw.Pattern(stated, name="stated", names=data["label"]),
    lw.Pattern(np.ones(len(stated)), dof=0, name="between laboratories"),
)
fit = lw.fit("G", None, data["value"], noise=budget)

figure = lw.plots.budget(fit)
figure.set_size_inches(7.5, 4.2)
figure.axes[0].set_xlabel(r"$G$ / ($10^{-11}$ m$^3$ kg$^{-1}$ s$^{-2}$)")
path = sys.argv[1] if len(sys.argv) > 1 else "picture.png"
figure.savefig(path, dpi=110)
print(f"G = {fit['G']}; the picture is in {path}")
