"""Plots of Rt tables: one region, a grid of many, and the standings."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, SymmetricalLogLocator

from rtss.epidemic.flags import has_flag
from rtss.epidemic.trends import NO_CASES, STALE
from rtss.errors import check_choice
from rtss.output.names import name_list
from rtss.output.shown_counts import ShownCounts, ratio_columns, shown_counts
from rtss.output.style import (
    AMBER,
    BLUE,
    GREY,
    HIGHEST_LINEAR_RT,
    ORANGE,
    PALETTE,
    PURPLE,
    axes,
    date_axis,
    label,
    plain,
)

_VERDICTS = {"likely above 1": (ORANGE, "^"), "unclear": (GREY, "o"), "likely below 1": (BLUE, "v")}
_LINE_STYLES = ("-", "--", "-.", ":")
_MOST_STANDINGS, _MOST_PANELS = 80, 100
_COUNTS_HEIGHT, _COUNTS_GREY = 0.35, "#bdbdbd"
# Marks at the edge are drawn whole. The layout must ignore them, since an empty series has no place.
_UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}
# Gaps between more bars than this would only shimmer.
_MOST_SEPARATE_BARS = 70


def plot_rt(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    level: float = 0.9,
    title: str = "",
    caption: str = "",
    measure: str = "count",
) -> Axes:
    """Rt with its band, over the counts."""
    ax = axes(ax)
    limits, counts = _limits([table]), shown_counts(table, measure)
    _draw_layers(ax, {"Rt": table}, limits)
    draw_counts(ax, counts)
    date_axis(ax)
    ax.set_ylabel("$R_t$")
    label(ax, title, f"{_key(level, [table], limits, [counts])} {caption}")
    return ax


def plot_regions(
    regions: Mapping[str, Mapping[str, pd.DataFrame]],
    *,
    level: float,
    caption: str,
    measure: str = "count",
    word: str = "",
) -> Figure:
    """One panel for each region, on a common scale of Rt, and then one for each ratio of a further signal.

    A region has one or more labelled Rt tables, of which the first gives its counts.
    """
    tables = [table for layers in regions.values() for table in layers.values()]
    limits, alone = _limits(tables), len(regions) == 1
    counts = [shown_counts(next(iter(layers.values())), measure, word) for layers in regions.values()]
    span = min(table.index[0] for table in tables), max(table.index[-1] for table in tables)
    firsts = {region: next(iter(layers.values())) for region, layers in regions.items()}
    ratios = {
        f"{region}: {name.removesuffix('_ratio')} over {word or 'cases'}": table[
            [name, f"{name}_lower", f"{name}_upper"]
        ]
        for region, table in firsts.items()
        for name in ratio_columns(table.columns)
    }
    alone = alone and not ratios
    figure, panels = region_grid([*regions, *ratios], f"{_key(level, tables, limits, counts)} {caption}", "$R_t$")
    for ax, ratio in zip(panels[len(regions) :], ratios.values(), strict=True):
        _draw_ratio(ax, ratio, measure == "rate")
        ax.set_xlim(span)
    for ax, layers, own_counts in zip(panels[: len(regions)], regions.values(), counts, strict=True):
        _draw_layers(ax, layers, limits, width=1.5 if alone else 0.9)
        draw_counts(ax, own_counts, labelled=alone)
        ax.set_xlim(span)
    panels[0].get_gridspec().update(right=1 - (0.8 if alone else 0.45) / figure.get_figwidth())  # type: ignore[union-attr]
    fullest = max(panels, key=lambda ax: len(ax.lines))
    handles, names = fullest.get_legend_handles_labels()
    if len(handles) > 1:
        figure.legend(handles, names, loc="upper right", ncols=min(len(handles), 4), frameon=False)
    return figure


def _draw_ratio(ax: Axes, ratio: pd.DataFrame, is_rate: bool) -> None:
    """The columns are the estimate and the ends of its band, whose widest days do not set the scale."""
    middle, lower, upper = (column for _, column in ratio.items())
    ax.fill_between(ratio.index, lower, upper, color=PURPLE, alpha=0.3, linewidth=0)
    ax.plot(ratio.index, middle, color=PURPLE, linewidth=1.2)
    top = 1.08 * max(middle.max(), min(upper.quantile(0.98), 3 * middle.max()))
    ax.set(ylim=(0, top if top > 0 else 1), ylabel="")
    if top < 1 and not is_rate:
        ax.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def draw_counts(ax: Axes, counts: ShownCounts, *, labelled: bool = True) -> None:
    """Counts as bars, or rates as dots, behind the lower part of the axes and with their own scale on the right."""
    strip = ax.inset_axes((0, 0, 1, _COUNTS_HEIGHT), sharex=ax, zorder=0)
    reports = counts.reports
    # A day's Rt is drawn at its midnight, so its bar reaches half a day to either side.
    right = date2num(reports.index) + 0.5
    # A report of more days than usual is taller, and must not be wider too.
    days = np.minimum(reports["days"].to_numpy(), counts.usual_days)
    width, middle = days * (0.88 if len(reports) < _MOST_SEPARATE_BARS else 1), right - days / 2
    for column, colour in (("nowcast", AMBER), ("reported", _COUNTS_GREY)):
        heights = reports[column].clip(0, counts.peak).to_numpy()
        if counts.is_rate:
            strip.plot(middle, heights, "o", color=colour, markersize=3.5 if labelled else 1.5, **_UNCLIPPED)
        else:
            corners = [middle[:, None] + width[:, None] * [-0.5, -0.5, 0.5, 0.5], heights[:, None] * [0, 1, 1, 0]]
            bars = list(np.stack(corners, axis=-1)[heights > 0])
            strip.add_collection(PolyCollection(bars, color=colour, linewidth=0, antialiased=False), autolim=False)
    beyond = middle[reports["reported"] > counts.peak]
    strip.plot(beyond, np.full(len(beyond), counts.peak), "^", color=GREY, markersize=3, **_UNCLIPPED)
    strip.set(ylim=(0, counts.peak), frame_on=False)
    strip.xaxis.set_visible(False)
    strip.yaxis.tick_right()
    ticks = MaxNLocator(3, steps=[1, 2, 5, 10], integer=not counts.is_rate).tick_values(0, counts.peak)
    ticks = [tick for tick in ticks if tick <= counts.peak][0 if labelled else -1 :]
    strip.set_yticks(ticks, [_short(tick) for tick in ticks])
    strip.tick_params(colors=GREY, labelsize=8 if labelled else 6.5, length=0, pad=3)
    if labelled:
        strip.yaxis.set_label_position("right")
        strip.set_ylabel(counts.label, color=GREY, fontsize=9)


def _short(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e3 else f"{value:g}"


def regions_to_draw(only: str | Iterable[str] | None, sizes: pd.Series, what: str) -> tuple[list[str], str]:
    """Those that are named, or else all or the largest; and a sentence for the caption if some are left out."""
    if only is not None:
        regions = [only] if isinstance(only, str) else list(only)
        for region in regions:
            check_choice("region", region, sizes.index)
        return regions, ""
    if len(sizes) <= _MOST_PANELS:
        return list(sizes.index), ""
    return sorted(
        sizes.nlargest(_MOST_PANELS).index
    ), f" The {_MOST_PANELS} regions with most {what}, of {len(sizes):,}."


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
    """Each region's latest Rt with its 50% and 90% intervals, highest at the top, below any total and areas."""
    latest = standings["date"].max()
    current = standings["rt"].notna() & ~standings["trend"].isin([STALE, NO_CASES])
    if current.any() and not current.all():
        caption += (
            f" Left out, with no recent cases, stale data or no estimate: {name_list(standings.index[~current], 3)}."
        )
        standings = standings[current]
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
    for row in np.flatnonzero(standings["kind"].to_numpy()[1:] != standings["kind"].to_numpy()[:-1]):
        ax.axhline(row + 0.5, color=GREY, linewidth=0.5)
    names = [name if day == latest else f"{name} ({day:%Y-%m-%d})" for name, day in standings["date"].items()]
    ax.set_yticks(placed["row"], [plain(name) for name in names], fontsize=8)
    ax.set_ylim(len(standings) - 0.4, -0.6)
    ax.set_xlim(right=min(ax.get_xlim()[1], max(2 * standings["rt"].max(), 2)))
    ax.axvline(1, color="black", linewidth=0.7)
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize=8, borderaxespad=0)
    label(ax, f"Rt on {latest:%Y-%m-%d}", f"Thick lines: 50% intervals. Thin lines: 90%. {caption}")
    return ax


def _uninformed(table: pd.DataFrame) -> np.ndarray:
    return has_flag(table["flag"], "uninformed") if "flag" in table else np.zeros(len(table), dtype=bool)


def _key(
    level: float, tables: Sequence[pd.DataFrame], limits: tuple[float, float], counts: Sequence[ShownCounts]
) -> str:
    labels = sorted({each.label.lower() for each in counts})
    peak = max(table["rt"].max() for table in tables)
    sentences = {
        f"Band: {100 * level:g}% interval.": True,
        "Faint where the data say little.": any(_uninformed(table).any() for table in tables),
        f"The axis is cut: Rt reaches {peak:.1f}.": peak > limits[1],
        "Above 1 the scale is logarithmic.": limits[1] > HIGHEST_LINEAR_RT,
        f"Grey: {' or '.join(labels)}, on the right-hand scale.": True,
        "Some reports cover more days, or fewer.": any(each.is_uneven for each in counts),
        "Amber: with the reports still to come.": any(each.reports["nowcast"].notna().any() for each in counts),
        "Triangles: outliers off that scale.": any((each.reports["reported"] > each.peak).any() for each in counts),
    }
    return " ".join(sentence for sentence, holds in sentences.items() if holds)


def _limits(tables: Sequence[pd.DataFrame]) -> tuple[float, float]:
    """A range that holds every Rt that the data support, and that a few very wide bands do not stretch."""
    days = pd.concat([table[["rt", "rt_lower", "rt_upper"]] for table in tables])
    informed = ~np.concatenate([_uninformed(table) for table in tables])
    firm = days[informed] if informed.any() else days
    # An outbreak's first and last few cases say little of Rt, but may well say that it is high, or low.
    supported = pd.concat([firm["rt"], days.loc[(days["rt_lower"] > 1) | (days["rt_upper"] < 1), "rt"]])
    top = np.clip(firm["rt_upper"].quantile(0.98), max(supported.max(), 1.1), 2 * max(supported.max(), 1))
    bottom = min(firm["rt_lower"].quantile(0.02), supported.min(), 0.9)
    # More room below, where the counts are.
    return max(bottom - 0.25 * (top - bottom), 0), top + (0.2 if top > HIGHEST_LINEAR_RT else 0.06) * (top - bottom)


def _draw_layers(ax: Axes, layers: Mapping[str, pd.DataFrame], limits: tuple[float, float], width: float = 1.5) -> None:
    for (name, table), colour, style in zip(layers.items(), cycle(PALETTE), cycle(_LINE_STYLES)):
        informed, dates = ~_uninformed(table), table.index
        band = dates, table["rt_lower"], table["rt_upper"]
        ax.fill_between(*band, color=colour, alpha=0.1, linewidth=0)
        ax.fill_between(*band, where=list(informed), color=colour, alpha=0.18, linewidth=0)
        ax.plot(dates, table["rt"], style, color=colour, linewidth=width, alpha=0.3)
        ax.plot(dates, table["rt"].where(informed), style, color=colour, linewidth=width, label=plain(name))
    ax.axhline(1, color="black", linewidth=0.6)
    if limits[1] > HIGHEST_LINEAR_RT:
        ax.set_yscale("symlog", linthresh=1, linscale=0.6)
        ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(limits)
