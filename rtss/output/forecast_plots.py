"""Fan charts."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from rtss.output.rt_plots import region_grid
from rtss.output.style import BLUE, GREY

_QUANTITIES = {"cases": "Cases a day", "weekly_cases": "Cases in 7 days", "rt": "$R_t$"}


def plot_fans(fans: Mapping[str, tuple[pd.Series, pd.DataFrame]], target: str, caption: str) -> Figure:
    """For each region its past values, and its future ones with a column for each quantile."""
    key = "Grey: the past. Blue: the median forecast, with 50%, 80% and 95% intervals."
    figure, panels = region_grid(list(fans), f"{key} {caption}", _QUANTITIES[target])
    for ax, (past, fan) in zip(panels, fans.values(), strict=True):
        ax.plot(past.index, past, "." if target == "cases" else "-", color=GREY, markersize=4)
        for lower, upper in ((0.025, 0.975), (0.1, 0.9), (0.25, 0.75)):
            ax.fill_between(fan.index, fan[lower], fan[upper], color=BLUE, alpha=0.18, linewidth=0)
        ax.plot(fan.index, fan[0.5], color=BLUE, marker="o" if len(fan) == 1 else None)
        if target == "rt":
            ax.axhline(1, color="black", linewidth=0.6)
        else:
            ax.set_ylim(0, max(ax.get_ylim()[1], 5))
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    return figure
