"""Textbook calculations on full matrices, for the tests to check the structured ones against."""

import numpy as np


def series_covariance(labels, along, scatter, shift, tilt, sigma=None):
    """The sizes are standard deviations, for each series by first appearance."""
    labels = np.asarray(labels)
    sigma = np.ones(len(labels)) if sigma is None else sigma
    covariance = np.zeros((len(labels), len(labels)), np.result_type(float, *map(np.asarray, (scatter, shift, tilt))))
    for k, label in enumerate(dict.fromkeys(labels.tolist())):
        rows = np.flatnonzero(labels == label)
        c = along[rows] - np.average(along[rows], weights=sigma[rows] ** -2)
        block = np.diag((scatter[k] * sigma[rows]) ** 2) + shift[k] ** 2 + tilt[k] ** 2 * np.outer(c, c)
        covariance[np.ix_(rows, rows)] = block
    return covariance


def gls(design, y, covariance):
    """The values, their covariance, and chi-squared."""
    weighted = np.linalg.solve(covariance, design)
    result = np.linalg.inv(design.T @ weighted)
    values = result @ (weighted.T @ y)
    residuals = y - design @ values
    return values, result, residuals @ np.linalg.solve(covariance, residuals)


def log_likelihood(residuals, covariance, design=None):
    """With a design, the restricted one."""
    total = residuals @ np.linalg.solve(covariance, residuals) + np.linalg.slogdet(2 * np.pi * covariance)[1]
    if design is not None:
        total += np.linalg.slogdet(design.T @ np.linalg.solve(covariance, design) / (2 * np.pi))[1]
    return -total / 2


def projector(design, covariance):
    """P, which turns the data into their weighted residuals."""
    weights = np.linalg.inv(covariance)
    return weights - weights @ design @ np.linalg.solve(design.T @ weights @ design, design.T @ weights)


def information(design, covariance, patterns):
    """The restricted likelihood's expected information. `patterns` are the covariance's derivatives."""
    products = projector(design, covariance) @ np.array(patterns)
    return np.einsum("pij,qji->pq", products, products) / 2


def variance_slopes(design, covariance, patterns, gradient):
    """The variance of a quantity, and its derivative along each pattern."""
    weighted = np.linalg.solve(covariance, design)
    direction = np.linalg.solve(design.T @ weighted, gradient)
    return gradient @ direction, np.array(patterns) @ (weighted @ direction) @ (weighted @ direction)


def kenward_roger(design, covariance, patterns, gradient):
    """One quantity's variance, degrees of freedom and scale of F, by Kenward and Roger's (1997) general steps."""
    weights = np.linalg.inv(covariance)
    phi = np.linalg.inv(design.T @ weights @ design)
    spread = np.linalg.inv(information(design, covariance, patterns))
    images = -weights @ np.array(patterns) @ weights @ design
    first = design.T @ images
    second = np.einsum("pia,ij,qjb->pqab", images, covariance, images, optimize=True)
    bias = np.einsum("pq,pqab->ab", spread, second - np.einsum("pab,bc,qcd->pqad", first, phi, first))
    terms = np.outer(gradient, gradient) / (gradient @ phi @ gradient) @ phi @ first @ phi
    a1 = np.einsum("pq,paa,qbb", spread, terms, terms)
    a2 = np.einsum("pq,pab,qba", spread, terms, terms)
    b, g = (a1 + 6 * a2) / 2, (2 * a1 - 5 * a2) / (3 * a2)
    c1, c2, c3 = np.array([g, 1 - g, 3 - g]) / (3 + 2 * (1 - g))
    mean, variance = 1 / (1 - a2), 2 * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
    dof = 4 + 3 / (variance / (2 * mean**2) - 1)
    return gradient @ (phi + 2 * phi @ bias @ phi) @ gradient, dof, dof / (mean * (dof - 2))


def derivatives(function, point, step=1e-30):
    """Of an analytic function by each coordinate, to full precision by complex steps."""
    return np.array([function(point + 1j * step * unit).imag / step for unit in np.eye(len(point))])
