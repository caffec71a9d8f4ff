"""Textbook calculations on full matrices, for the tests to check the structured ones against."""

import numpy as np


def series_covariance(labels, along, scatter, shift, tilt, sigma=None):
    """The sizes are standard deviations, for each series by first appearance."""
    labels = np.asarray(labels)
    sigma = np.ones(len(labels)) if sigma is None else sigma
    covariance = np.zeros((len(labels), len(labels)))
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
