"""Plots of the exposure filter and the grid filter."""

from __future__ import annotations

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import StrMethodFormatter

from rtss.output.style import BLUE, GREY, ORANGE, axes, date_axis, label


def plot_predictions(table: pd.DataFrame, ax: Axes | None = None, *, title: str, caption: str) -> Axes:
    """The columns ``predicted``, ``lower`` and ``upper`` against ``actual``, on a log scale."""
    ax = axes(ax)
    ax.plot(table.index, table["predicted"], color=BLUE, linewidth=1.2, label="Predicted the day before")
    size = 3.5 if len(table) < 200 else 1
    ax.plot(table.index, table["actual"], "o", color=ORANGE, markersize=size, label="Actual")
    ax.set_yscale("log")
    # The first bands can span many powers of ten, so the counts alone set the scale.
    ax.set_ylim(ax.get_ylim())
    ax.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_ylabel("Cases in the window")
    ax.legend(frameon=False)
    date_axis(ax)
    label(ax, title, caption)
    return ax


def plot_posteriors(posterior: pd.DataFrame, ax: Axes | None = None, *, title: str, caption: str) -> Axes:
    """One density for each row of probabilities, coloured by its date."""
    ax = axes(ax)
    values = posterior.columns.to_numpy(dtype=float)
    densities = posterior.to_numpy() / (values[1] - values[0])
    curves = LineCollection(
        [np.column_stack([values, density]) for density in densities],
        array=mdates.date2num(posterior.index),
        cmap="viridis",
        linewidths=1.2 if len(posterior) < 60 else 0.5,
        alpha=0.8,
    )
    ax.add_collection(curves)
    visible = values[(densities > 0.005 * densities.max(axis=1, keepdims=True)).any(axis=0)]
    ax.set_xlim(0, max(visible[-1], 1.5))
    # A day piled up at the edge of the grid would flatten the others.
    peaks = densities.max(axis=1)
    ax.set_ylim(0, 1.05 * min(peaks.max(), 3 * np.quantile(peaks, 0.75)))
    ax.axvline(1, color="black", linewidth=0.6)
    ax.set_ylabel("Density")
    ticks = mdates.date2num(posterior.index[np.unique(np.linspace(0, len(posterior) - 1, 5).astype(int))])
    ax.figure.colorbar(curves, ax=ax, ticks=ticks, format=mdates.DateFormatter("%Y-%m-%d"))
    label(ax, title, f"Rt. {caption}")
    return ax


def plot_profile(profile: pd.Series, chosen: float, ax: Axes | None = None, *, title: str) -> Axes:
    """The log-likelihood against σ, with a line at the value in use."""
    ax = axes(ax, (6, 4))
    ordered = profile.sort_index()
    ax.plot(ordered.index, ordered, "o-", color=BLUE, markersize=3.5)
    ax.axvline(chosen, color=GREY, linestyle="--", linewidth=1, label=f"σ = {chosen:.3g}")
    ax.set_ylabel("Log-likelihood")
    ax.legend(frameon=False)
    label(ax, title)
    ax.set_xlabel("σ, the sd of the daily change in Rt")
    return ax
