"""The paths of a fit's components."""

from __future__ import annotations

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from rtss.output.style import BLUE, GREY, axes, date_axis


def plot_components(table: pd.DataFrame, *, level: float, title: str) -> Figure:
    """One panel for each three columns of the table: a path, and the ends of its band."""
    count = len(table.columns) // 3
    figure, panels = plt.subplots(
        count, sharex=True, squeeze=False, figsize=(8, 0.6 + 1.8 * count), layout="constrained"
    )
    for at, panel in enumerate(panels[:, 0]):
        ax, name = axes(panel), str(table.columns[3 * at])
        mean, lower, upper = table.iloc[:, 3 * at : 3 * at + 3].to_numpy().T
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.fill_between(table.index, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
        ax.plot(table.index, mean, color=BLUE)
        ax.set_ylabel(("log share" if "share." in name else "log Rt") + " per unit" * name.endswith(".coefficient"))
        ax.set_title(name, loc="left", fontsize="medium", parse_math=False)
    date_axis(panels[-1, 0])
    figure.suptitle(f"{title}: components, with {level:.0%} bands", parse_math=False)
    return figure
