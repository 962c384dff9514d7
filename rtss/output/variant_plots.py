"""The variants' ratios of Rt, and their shares by region."""

import math
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rtss.output.style import GREY, PALETTE, axes, date_axis, plain

# Beyond this factor from 1, an interval runs off the axis rather than squeeze the others.
_WIDEST_RATIO = 3


def plot_variants(parameters: pd.DataFrame, shares: pd.DataFrame, caption: str) -> Figure:
    """The tables are those of ``parameter_table`` and ``shares``. The first panel is also the key to the colours."""
    regions, names = list(shares.index.unique("region")), list(parameters.index)
    more = plt.colormaps["tab20b"].colors  # type: ignore[attr-defined]
    colours = dict(zip(names, [*PALETTE, *more[1::3], *more[2::3]], strict=False))
    columns = math.ceil(math.sqrt(len(regions) / 1.5))
    rows = math.ceil(len(regions) / columns)
    width = 3.2 + max(3.6 * columns, 6)
    figure = plt.figure(figsize=(width, max(2.1 * rows, 0.22 * len(names), 3) + 0.8), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=[2.6, width - 3.2])
    _ratios(axes(figure.add_subplot(halves[0])), parameters, colours)
    grid = halves[1].subgridspec(rows, columns)
    for place, region in enumerate(regions):
        ax = axes(figure.add_subplot(grid[place]))
        _shares(ax, shares.loc[region].unstack("variant"), colours)
        ax.set_title(plain(textwrap.shorten(f"Shares: {region}", 45, placeholder="…")), loc="left", fontweight="bold")
    figure.supxlabel(plain(textwrap.fill(caption, int(15 * width))), x=0.01, ha="left", fontsize=8, color=GREY)
    return figure


def _ratios(ax: Axes, parameters: pd.DataFrame, colours: dict[str, str]) -> None:
    ordered = parameters.sort_values("estimate")
    places, shades = np.arange(len(ordered)), [colours[name] for name in ordered.index]
    ax.axvline(1, color=GREY, linewidth=0.8)
    ax.hlines(places, ordered["lower"], ordered["upper"], shades, linewidth=2)
    ax.scatter(ordered["estimate"], places, c=shades, zorder=3)
    ax.set_yticks(places, [plain(name if len(name) <= 24 else name[:23] + "…") for name in ordered.index])
    lowest, highest = ax.get_xlim()
    ax.set_xlim(max(lowest, 0), min(highest, max(_WIDEST_RATIO, 1.2 * ordered["estimate"].max())))
    ax.set_ylim(-0.6, len(ordered) - 0.4)
    ax.set_title("Rt over the baseline's", loc="left", fontweight="bold")


def _shares(ax: Axes, table: pd.DataFrame, colours: dict[str, str]) -> None:
    counts = table["sequences"][table["sequences"].sum(axis=1) > 0]
    weeks = counts.index.to_period("W")
    sums = counts.groupby(weeks).sum()
    totals = sums.sum(axis=1)
    # A count of a week or more is dated at its end, and belongs in its middle.
    period = np.median(np.diff(counts.index) / np.timedelta64(1, "D")) if len(counts) > 1 else 1
    dates = counts.index.to_series().groupby(weeks).mean() - pd.Timedelta(days=(period - 1) / 2 * (period >= 7))
    for name, colour in colours.items():
        band = table["share_lower", name], table["share_upper", name]
        ax.fill_between(table.index, *band, color=colour, alpha=0.15, linewidth=0)
        ax.plot(table.index, table["share", name], color=colour, linewidth=1.4)
        sizes = (2 + 16 * np.sqrt(totals / totals.max())) * (sums[name] > 0)
        ax.scatter(dates, sums[name] / totals, sizes, color=colour, linewidths=0, clip_on=False)
    ax.set_ylim(0, 1)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    date_axis(ax, 6)
