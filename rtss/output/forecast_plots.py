"""Fan charts, and the coverage of a backtest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rtss.output.rt_plots import region_grid
from rtss.output.style import BLUE, GREY, ORANGE, axes, label, plain


class Fan(NamedTuple):
    """A region's past values, and its future ones with a column for each quantile, also had no policy changed."""

    past: pd.Series
    ahead: pd.DataFrame
    without: pd.DataFrame | None = None


def plot_fans(fans: Mapping[str, Fan], is_rt: bool, quantity: str, caption: str) -> Figure:
    key = (
        f"Grey: as {'estimated' if is_rt else 'reported'}. Blue: the median forecast, with 50%, 80% and 95% intervals."
    )
    if any(fan.without is not None for fan in fans.values()):
        key += " Orange: the median and the 80% interval without the change of policy."
    figure, panels = region_grid(list(fans), f"{key} {caption}", plain(quantity))
    for ax, (past, fan, without) in zip(panels, fans.values(), strict=True):
        ax.plot(past.index, past, "-" if is_rt else ".-", color=GREY, markersize=4, linewidth=1)
        for lower, upper in ((0.025, 0.975), (0.1, 0.9), (0.25, 0.75)):
            ax.fill_between(fan.index, fan[lower], fan[upper], color=BLUE, alpha=0.18, linewidth=0)
        marker = "o" if len(fan) == 1 else None
        if without is not None:
            ax.plot(without.index, without[0.5], "--", color=ORANGE, marker=marker)
            ax.plot(without.index, without[[0.1, 0.9]], ":", color=ORANGE, linewidth=1)
        ax.plot(fan.index, fan[0.5], color=BLUE, marker=marker)
        if is_rt:
            ax.axhline(1, color="black", linewidth=0.6)
        else:
            # Counts get room for whole ticks, and a rate keeps its own scale.
            whole = (fan % 1 == 0).all(axis=None)
            ax.set_ylim(0, max(ax.get_ylim()[1], 5 * whole))
            if ax.get_ylim()[1] >= 1000:
                ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def plot_coverage(covered: pd.DataFrame, forecasts: int, ax: Axes | None = None) -> Axes:
    """The percentage of totals inside each interval: a row for each horizon in days, a column for each interval."""
    ax = axes(ax, (5.5, 5.5))
    ax.plot([0, 100], [0, 100], color=GREY, linewidth=0.8, linestyle="--")
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(covered)))
    for colour, (days, shares) in zip(colours, covered.iterrows(), strict=True):
        ax.plot(shares.index, shares, marker="o", markersize=4, color=colour, label=f"{days} days ahead", clip_on=False)
    ax.set(xlim=(0, 100), ylim=(0, 100), ylabel="Totals inside the interval (%)")
    ax.legend(frameon=False, loc="lower right", ncols=1 + len(covered) // 10)
    label(ax, f"Coverage of {forecasts:,} forecasts")
    ax.set_xlabel("The interval (%). Below the diagonal, intervals are too narrow.")
    return ax
