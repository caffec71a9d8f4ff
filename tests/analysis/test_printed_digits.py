"""Under every noise model, a reader who has only the printed digits gets the reported dse."""

import numpy as np
import pytest

import dense
import leastwise as lw

pytestmark = pytest.mark.filterwarnings("ignore:Rounding raises dse")

COUNT = 48
LABELS = np.arange(COUNT) % 6
CURVES = {
    "a + b*x + c*x^2": lambda x, a, b, c: a + b * x + c * x**2,
    "a*exp(-b*x) + c": lambda x, a, b, c: a * np.exp(-b * x) + c,
}
START = [3.21, 0.654, 0.987]


# Each case gives the options of the fit, and chi-squared as a function of that fit and of the residuals.


def weighted(covariance_of):
    return lambda fit, residuals, values: residuals @ np.linalg.solve(covariance_of(fit), residuals)


def unweighted(x, u):
    return {}, weighted(lambda fit: np.eye(COUNT))


def with_sigma(x, u, absolute):
    return {"sigma": u, "absolute": absolute}, weighted(lambda fit: np.diag(u**2))


def correlated(u):
    return np.outer(u, u) * 0.3 ** abs(np.subtract.outer(np.arange(COUNT), np.arange(COUNT)))


def with_cov(x, u, absolute):
    return {"cov": correlated(u), "absolute": absolute}, weighted(lambda fit: correlated(u))


def with_budget(x, u, method):
    common = u.mean() * (LABELS < 2)
    sources = [lw.Independent(u, dof=20), lw.Common(common, dof=20), lw.Pattern(correlated(u) / 4, dof=20)]
    # "residual" often has no solution on correlated data.
    sources = sources[:1] if method == "residual" else sources

    def covariance(fit):
        factors = np.append(fit.noise.factors, [0, 0]) ** 2
        shared = factors[COUNT] * np.outer(common, common) + factors[COUNT + 1] * correlated(u) / 4
        return np.diag(factors[:COUNT] * u**2) + shared

    return {"noise": lw.Budget(*sources, method=method)}, weighted(covariance)


def with_series(x, u, stated, options):
    sigma = u if stated else None

    def covariance(fit):
        return dense.series_covariance(LABELS, x, fit.noise.scatter, fit.noise.shift, fit.noise.tilt, sigma)

    return {"noise": lw.Series(LABELS, **options), "sigma": sigma}, weighted(covariance)


def with_prior(x, u, absolute):
    def chi2(fit, residuals, values):
        return np.sum((residuals / u) ** 2) + (fit.scale * (values[2] - START[2]) / u[0]) ** 2

    return {"sigma": u, "absolute": absolute, "priors": {"c": (START[2], u[0])}}, chi2


def with_loss(x, u, loss):
    shape = {"huber": lambda z: np.where(z < 1, z, 2 * np.sqrt(z) - 1), "cauchy": np.log1p}[loss]
    return {"sigma": u, "loss": loss, "loss_scale": 2}, lambda fit, r, values: 4 * shape((r / u / 2) ** 2).sum()


CASES = [
    (unweighted, ()),
    *((case, (absolute,)) for case in (with_sigma, with_cov, with_prior) for absolute in (False, True)),
    *((with_budget, (method,)) for method in ("reml", "min-variance", "residual", "birge", "least-change", "fixed")),
    (with_series, (False, {})),
    (with_series, (True, {"method": "ml"})),
    (with_series, (False, {"scatter": "each", "relative": False, "tilt": None})),
    (with_loss, ("huber",)),
    (with_loss, ("cauchy",)),
]


def roundings(fit):
    for method in ("srr", "shortest", "sensitivity", "uncertainty"):
        yield fit.round(method)
    yield fit.round(order="reverse", max_increase=1e-4)


@pytest.mark.parametrize("formula", CURVES)
@pytest.mark.parametrize(("case", "arguments"), CASES, ids=[f"{case.__name__}{each}" for case, each in CASES])
def test_the_printed_digits_alone_reproduce_the_reported_dse(case, arguments, formula):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, u = rng.uniform(0, 5, COUNT), rng.uniform(1, 2, COUNT) * 10 ** rng.uniform(-5, -2)
        y = CURVES[formula](x, *START) + rng.normal(0, u) + rng.normal(0, u.mean() / 2, 6)[LABELS]
        options, chi2 = case(x, u, *arguments)
        fit = lw.fit(formula, x, y, start=START, **options)
        before = chi2(fit, fit.residuals, fit.values)
        for rounded in roundings(fit):
            values = [float(text) for text in rounded.text]
            after = chi2(fit, y - CURVES[formula](x, *values), values)
            assert rounded.dse == pytest.approx(np.sqrt(after / fit.dof), rel=1e-8)
            assert rounded.increase == pytest.approx(np.sqrt(after / before) - 1, rel=1e-7, abs=1e-8)
            assert rounded.increase < 0.1 or rounded.method == "uncertainty"


def test_the_printed_digits_reproduce_the_dse_of_a_fit_with_errors_in_x():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        true_x, u, u_x = np.linspace(20, 25, COUNT), rng.uniform(0.01, 0.02, COUNT), rng.uniform(0.01, 0.02, COUNT)
        x, y = rng.normal(true_x, u_x), rng.normal(1.234 + 2.345 * true_x, u)
        for rounded in roundings(lw.fit("a + b*x", x, y, sigma=u, sigma_x=u_x)):
            a, b = map(float, rounded.text)
            york = np.sum((y - a - b * x) ** 2 / (u**2 + (b * u_x) ** 2))
            assert rounded.dse == pytest.approx(np.sqrt(york / (COUNT - 2)), rel=1e-8)
            assert rounded.increase < 0.1 or rounded.method == "uncertainty"
