"""Plots of Rt tables: one region, a grid of many, and the standings."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rtss.output.style import BLUE, GREY, ORANGE, PALETTE, axes, date_axis, label, plain

_VERDICTS = {"likely above 1": (ORANGE, "^"), "unclear": (GREY, "o"), "likely below 1": (BLUE, "v")}
_LINE_STYLES = ("-", "--", "-.", ":")
_MOST_STANDINGS = 80


def plot_rt(
    table: pd.DataFrame, ax: Axes | None = None, *, level: float = 0.9, title: str = "", caption: str = ""
) -> Axes:
    """Rt with its band."""
    ax = axes(ax)
    limits = _limits([table])
    _draw_layers(ax, {"Rt": table}, limits)
    date_axis(ax)
    ax.set_ylabel("$R_t$")
    label(ax, title, f"{_key(level, [table], limits)} {caption}")
    return ax


def plot_regions(regions: Mapping[str, Mapping[str, pd.DataFrame]], *, level: float, caption: str) -> Figure:
    """One panel for each region, on common scales. A region has one or more labelled Rt tables."""
    tables = [table for layers in regions.values() for table in layers.values()]
    limits = _limits(tables)
    span = min(table.index[0] for table in tables), max(table.index[-1] for table in tables)
    figure, panels = region_grid(list(regions), f"{_key(level, tables, limits)} {caption}", "$R_t$")
    for ax, layers in zip(panels, regions.values(), strict=True):
        _draw_layers(ax, layers, limits, width=1.5 if len(regions) == 1 else 0.9)
        ax.set_xlim(span)
    fullest = max(panels, key=lambda ax: len(ax.lines))
    handles, names = fullest.get_legend_handles_labels()
    if len(handles) > 1:
        figure.legend(handles, names, loc="upper right", ncols=min(len(handles), 4), frameon=False)
    return figure


def region_grid(titles: Sequence[str], caption: str, quantity: str) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each region, dates along the bottom and a caption below."""
    many = len(titles) > 1
    columns = min(len(titles), max(2, round(math.sqrt(len(titles) * 0.8))))
    rows = math.ceil(len(titles) / columns)
    width, height = (8, 3.6) if not many else (4.4, 2.1) if columns <= 3 else (2.9, 1.6)
    lines = textwrap.wrap(caption, int(width * columns * 15))
    # Margins in inches, by hand: an automatic layout takes seconds for fifty panels.
    head, foot = 0.55, 0.5 + 0.14 * len(lines)
    across, down = width * columns + 0.3, height * rows + head + foot - 0.55
    figure = plt.figure(figsize=(across, down))
    margins = {"left": 0.7 / across, "right": 1 - 0.2 / across, "bottom": foot / down, "top": 1 - head / down}
    grid = figure.add_gridspec(rows, columns, wspace=0.5 / (width - 0.5), hspace=0.55 / (height - 0.55), **margins)
    panels = [axes(figure.add_subplot(grid[position])) for position in range(len(titles))]
    for position, (ax, title) in enumerate(zip(panels, titles, strict=True)):
        room = int((width - 0.5) * (12 if many else 9))
        short = title if len(title) <= room else title[: room - 1] + "…"
        ax.set_title(plain(short), loc="left", fontweight="bold", fontsize=9 if many else 12, pad=3)
        date_axis(ax, 5 if many else 9)
        ax.yaxis.set_major_locator(MaxNLocator(4 if many else 7, steps=[1, 2, 5, 10]))
        ax.tick_params(labelsize=8 if many else 10)
        ax.xaxis.get_offset_text().set(fontsize=8, visible=position >= len(titles) - columns)
        if position % columns == 0:
            ax.set_ylabel(quantity)
    figure.text(0.1 / across, 0.08 / down, plain("\n".join(lines)), fontsize=8, color=GREY, va="bottom")
    return figure, panels


def plot_standings(standings: pd.DataFrame, ax: Axes | None = None, *, caption: str = "") -> Axes:
    """Each region's latest Rt with its 50% and 90% intervals, highest at the top."""
    if len(standings) > _MOST_STANDINGS:
        half = _MOST_STANDINGS // 2
        caption += f" The {half} highest and {half} lowest of {len(standings):,} regions."
        standings = pd.concat([standings.head(half), standings.tail(half)])
    ax = axes(ax, (7.5, 1.8 + 0.2 * len(standings)))
    placed = standings.assign(row=np.arange(len(standings)))
    for verdict, (colour, marker) in _VERDICTS.items():
        rows = placed[placed["verdict"] == verdict]
        if len(rows):
            ax.hlines(rows["row"], rows["lower_90"], rows["upper_90"], color=colour, linewidth=1)
            ax.hlines(rows["row"], rows["lower_50"], rows["upper_50"], color=colour, linewidth=4, alpha=0.5)
            ax.plot(rows["rt"], rows["row"], marker, color=colour, markersize=5, label=verdict)
    latest = standings["date"].max()
    names = [name if day == latest else f"{name} ({day:%Y-%m-%d})" for name, day in standings["date"].items()]
    ax.set_yticks(placed["row"], [plain(name) for name in names], fontsize=8)
    ax.set_ylim(len(standings) - 0.4, -0.6)
    ax.set_xlim(right=min(ax.get_xlim()[1], max(2 * standings["rt"].max(), 2)))
    ax.axvline(1, color="black", linewidth=0.7)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=8, borderaxespad=0)
    label(ax, f"Rt on {latest:%Y-%m-%d}", f"Thick lines: 50% intervals. Thin lines: 90%. {caption}")
    return ax


def _uninformed(table: pd.DataFrame) -> np.ndarray:
    if "flag" not in table:
        return np.zeros(len(table), dtype=bool)
    return table["flag"].str.contains("uninformed").to_numpy(dtype=bool)


def _key(level: float, tables: Sequence[pd.DataFrame], limits: tuple[float, float]) -> str:
    faint = " Faint where the data say little." if any(_uninformed(table).any() for table in tables) else ""
    peak = max(table["rt"].max() for table in tables)
    cut = f" The axis is cut: Rt reaches {peak:.1f}." if peak > limits[1] else ""
    return f"Band: {100 * level:g}% interval.{faint}{cut}"


def _limits(tables: Sequence[pd.DataFrame]) -> tuple[float, float]:
    """A range for the informed days, which a few very wide bands do not stretch."""
    days = pd.concat([table.loc[~_uninformed(table), ["rt", "rt_lower", "rt_upper"]] for table in tables])
    days = days if len(days) else pd.concat(tables)
    top = max(days["rt_upper"].quantile(0.98), days["rt"].quantile(1 if len(tables) < 5 else 0.995), 1.1)
    bottom = min(days["rt_lower"].quantile(0.02), days["rt"].min(), 0.9)
    margin = 0.06 * (top - bottom)
    return max(bottom - margin, 0), top + margin


def _draw_layers(ax: Axes, layers: Mapping[str, pd.DataFrame], limits: tuple[float, float], width: float = 1.5) -> None:
    for (name, table), colour, style in zip(layers.items(), cycle(PALETTE), cycle(_LINE_STYLES)):
        informed, dates = ~_uninformed(table), table.index
        band = dates, table["rt_lower"], table["rt_upper"]
        ax.fill_between(*band, color=colour, alpha=0.1, linewidth=0)
        ax.fill_between(*band, where=list(informed), color=colour, alpha=0.18, linewidth=0)
        ax.plot(dates, table["rt"], style, color=colour, linewidth=width, alpha=0.3)
        ax.plot(dates, table["rt"].where(informed), style, color=colour, linewidth=width, label=plain(name))
    ax.axhline(1, color="black", linewidth=0.6)
    ax.set_ylim(limits)
