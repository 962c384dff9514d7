"""A fitted delay beside the delays that were seen."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rtss.output.style import BLUE, GREY, axes, label


def plot_delay(table: pd.DataFrame, ax: Axes | None, title: str, caption: str) -> Axes:
    """By day: the shares ``seen`` and ``expected`` so far, and the ``probability`` with its ``lower`` and ``upper``."""
    ax = axes(ax)
    ax.bar(table.index, table["seen"], color="#d0d0d0", label="Reported so far")
    ax.plot(table.index, table["expected"], "--", color=GREY, label="The fit, for those reported so far")
    ax.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0, zorder=2)
    ax.plot(table.index, table["probability"], color=BLUE, label="The fit, for all cases")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.xaxis.set_major_formatter("{x:.0f} d")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel("Share of cases")
    ax.margins(x=0.01)
    ax.legend(frameon=False)
    label(ax, title, caption)
    return ax
