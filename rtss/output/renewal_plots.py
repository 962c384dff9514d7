"""Plots of how a model of counts fits them."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator
from scipy.special import ndtri

from rtss.epidemic.counts import Floats
from rtss.output.shown_counts import shown_counts
from rtss.output.style import AMBER, BLUE, GREY, ORANGE, axes, date_axis, label


def plot_fit(table: pd.DataFrame, ax: Axes | None = None, *, title: str = "", measure: str = "count") -> Axes:
    """The reports of an Rt table with what the model expects of them, on a logarithmic scale that includes 0."""
    ax, counts = axes(ax), shown_counts(table, measure)
    reports = counts.reports
    cases, odd = reports["reported"].clip(lower=0), reports["odd"]

    ax.plot(reports["expected"], color=BLUE, linewidth=0.8, label="expected", zorder=3)
    points = (
        (cases[~odd].dropna(), ".", GREY, "reported"),
        (cases[odd], "x", ORANGE, "outlier or correction"),
        (reports["nowcast"].dropna(), "o", AMBER, "nowcast"),
    )
    for values, marker, colour, name in points:
        if len(values):
            ax.plot(values, marker, color=colour, markersize=4, label=name)
    linear = 10 ** np.floor(np.log10(counts.peak / 100)) if counts.is_rate else 10
    ax.set_yscale("symlog", linthresh=linear)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], -0.05 * linear))
    low, high = ax.get_ylim()
    if high < 300 * max(low, 0.3 * linear):
        ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=linear, subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}" if counts.is_rate else "{x:,.0f}")
    ax.set_ylabel(counts.label)
    ax.legend(frameon=False, fontsize=8)
    date_axis(ax)
    label(ax, title)
    return ax


def plot_diagnostics(
    table: pd.DataFrame, residuals: pd.Series, autocorrelation: Floats, *, title: str = "", measure: str = "count"
) -> Figure:
    """The fit, and the standardised residuals by date, against a normal distribution and by lag."""
    figure, panels = plt.subplot_mosaic("FF;RR;QA", figsize=(9, 8), layout="constrained")
    plot_fit(table, panels["F"], title=title, measure=measure)
    by_date, quantiles, lags = (axes(panels[key]) for key in "RQA")

    by_date.plot(residuals, ".", color=GREY, markersize=4)
    by_date.axhline(0, color="black", linewidth=0.6)
    by_date.set(ylabel="Standardised residual", xlim=panels["F"].get_xlim())
    date_axis(by_date)

    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    quantiles.plot(normal, np.sort(residuals), ".", color=GREY, markersize=4)
    quantiles.axline((0, 0), slope=1, color=BLUE, linewidth=0.8)
    quantiles.set(xlabel="Normal quantile", ylabel="Residual")

    reach = 1.96 / np.sqrt(max(len(residuals), 1))
    lags.axhspan(-reach, reach, color=BLUE, alpha=0.15, linewidth=0)
    lags.bar(np.arange(len(autocorrelation)) + 1, autocorrelation, color=GREY, width=0.5)
    lags.set(xlabel="Lag in reports", ylabel="Autocorrelation")
    return figure
