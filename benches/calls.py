"""leastwise's side of each workload: the whole public call, as a function of the problem."""

import leastwise as lw


def _read(result):
    """As a user would, so that no work can be put off."""
    _ = result[result.names[0]].stderr
    return result


def batch(problem, threads=1, **options):
    options |= {
        name: getattr(problem, name) for name in ("sigma", "sigma_x", "bounds", "shared") if name in vars(problem)
    }
    x, y = problem.x, problem.y
    return _read(lw.fit_many(problem.model, x, y, start=problem.start, threads=threads, progress=False, **options))


def single(problem, threads=1):
    return _read(lw.fit(problem.model, problem.x, problem.y, start=problem.start, threads=threads))


def dunham(problem):
    return lw.fit(lw.models.dunham(problem.terms), problem.x, problem.y, sigma=problem.sigma, threads=1).round().fit


def lines(problem):
    return lw.fit("a + b*x", problem.x, problem.y, noise=lw.Series(problem.series), threads=1)


def vapour(problem, with_variances=True):
    noise = lw.Series(problem.series, 1000 / problem.x, *problem.own, method="ml") if with_variances else None
    model = lw.Joint(problem.method, problem.models)
    return lw.fit(model, problem.x, problem.y, start=problem.start, noise=noise, threads=1)


def adjustment(problem, method="reml"):
    common = [lw.Common(each, dof) for each, dof in zip(problem.common, problem.common_dof, strict=True)]
    budget = lw.Budget(lw.Independent(problem.u, problem.dof), *common, method=method)
    return lw.fit(lw.Linear(problem.design), None, problem.y, noise=budget, threads=1)
