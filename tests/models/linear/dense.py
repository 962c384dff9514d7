"""The linear models by dense Gaussian algebra, with no state space."""

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

GAMMA = 1 / 7
PARAMS = {"sigma_r0": 0.8, "sigma_r": 0.2, "sigma_k": 0.3, "rho": 0.9, "const": 0.9, "initial.const": 0.7}


def counts(days=40, seed=0):
    rng = np.random.default_rng(seed)
    logs = 6 + 1.5 * np.sin(np.arange(days) / 12) + rng.normal(0, 0.15, days)
    return pd.Series(np.exp(logs).round(), pd.date_range("2021-03-01", periods=days), name="Here")


def rt_prior(params, days, before=0, effects=0.0):
    """The mean and covariance of R on some days before the model's first, and on its own days."""
    day = np.arange(days)
    root = np.tril(params["rho"] ** np.abs(day[:, None] - day)) * np.where(day, params["sigma_r"], params["sigma_r0"])
    mean = params["const"] + effects + params["initial.const"] * params["rho"] ** day
    back = np.triu(np.ones((before, before))) * params["sigma_r"]
    root = np.block([[back, np.tile(root[0], (before, 1))], [np.zeros((days, before)), root]])
    return np.append(np.full(before, mean[0]), mean), root @ root.T


def condition(mean, cov, loadings, noise, values):
    """For values = γ loadings (R − 1) + noise: the log-likelihood, and the mean and the variance of R."""
    design = GAMMA * loadings
    total, errors = design @ cov @ design.T + noise, values - design @ (mean - 1)
    gain = cov @ design.T @ np.linalg.inv(total)
    return multivariate_normal(cov=total).logpdf(errors), mean + gain @ errors, np.diag(cov - gain @ design @ cov)


def reports(ends, spans, totals, days, sigma, independent=False):
    """Loadings on each day's R, the noise and the values, for the growth between consecutive reports."""
    day = np.arange(days)
    level = (
        np.array([(day > end - span) & (day <= end) for end, span in zip(ends, spans, strict=True)]) / spans[:, None]
    )
    difference = np.diff(np.eye(len(ends)), axis=0) / np.diff(level @ day)[:, None]
    noise = sigma**2 * difference / spans @ difference.T
    loadings = difference @ level @ np.tril(np.ones((days, days)))
    return loadings, np.diag(np.diag(noise)) if independent else noise, difference @ np.log(totals / spans)
