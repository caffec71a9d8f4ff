"""What people run today on each job of jobs.py. Each peer gives the values of the first `count` fits."""

import numpy as np
import scipy.optimize

import jobs


def _limits(job):
    return tuple(zip(*job.bounds.values(), strict=True))


def bounded_curve_fit(job, count):
    def fit(y):
        kept = np.isfinite(y)
        return scipy.optimize.curve_fit(job.model, job.x[kept], y[kept], job.start, bounds=_limits(job))[0]

    return np.array([fit(y) for y in job.y[:count]])


#: Huber's default scale for the noise of `spiked`, which the peer is told and we estimate.
HUBER_SCALE = 2.69


def robust_curve_fit(job, count):
    options = {"method": "trf", "loss": "huber", "f_scale": HUBER_SCALE}
    return np.array([scipy.optimize.curve_fit(job.model, job.x, y, job.start, **options)[0] for y in job.y[:count]])


def odrpack(job, count):
    from odrpack import odr_fit

    def model(x, values):
        return job.model(x, *values)

    start, weights = np.array(job.start), {"weight_x": job.sigma_x**-2, "weight_y": job.sigma**-2}
    return np.array([odr_fit(model, job.x[k], job.y[k], start, **weights).beta for k in range(count)])


def smappy(job, count):
    """It takes single precision, and finds its own start."""
    from smappy.psf import GaussianPSF

    images, psf = job.y[:count].astype(np.float32), GaussianPSF(sigma=job.start[-1])
    return lambda: psf.fit(images, n_threads=1).theta


def flimlib(job, count):
    """By maximum likelihood, as ours is, with everything but the values and their covariance switched off."""
    from flimlib import GCI_marquardt_fitting_engine

    counts, response = job.y[:count].astype(np.float32), job.response.astype(np.float32)
    unwanted = dict.fromkeys(("compute_fitted", "compute_residuals", "compute_alpha", "compute_erraxes"), False)

    def fit():
        start = np.tile(np.float32(job.start), (count, 1))
        options = {"instr": response, "chisq_target": 0, "noise_type": "NOISE_MLE"}
        return GCI_marquardt_fitting_engine(job.x[1], counts, start, **options, **unwanted).param

    return fit


def complex_least_squares(job, count):
    def fit(y, sigma):
        def residuals(values):
            return ((job.model(job.x, *values) - y) / sigma).view(float)

        return scipy.optimize.least_squares(residuals, job.start, method="lm", x_scale="jac").x

    return np.array([fit(job.y[k], job.sigma[k]) for k in range(count)])


def variable_projection(job):
    """The shared parameters of `transient`, with every wavelength's amplitudes projected out at once."""

    def residuals(shared):
        *rates, onset, width = shared
        basis = np.linalg.qr(np.array([jobs.pumped(job.x, rate, onset, width) for rate in rates]).T)[0]
        return (job.y - job.y @ basis @ basis.T).ravel()

    return scipy.optimize.least_squares(residuals, list(job.start.values()), method="lm").x
