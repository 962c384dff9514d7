"""Plots of policy effects: coefficients, event studies, invented dates and counterfactual counts."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtss.output.style import BLUE, GREY, ORANGE, PALETTE, axes, date_axis, figure_of, label, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TICKS = 12
_MOST_LINEAR_RATIO = 8


def plot_coefficients(
    tables: Mapping[str, pd.DataFrame], names: Sequence[str], ax: Axes | None = None, *, title: str, caption: str
) -> Axes:
    """A row for each name, with each table's ``estimate``, ``lower`` and ``upper`` in the same order."""
    ax = axes(ax, (8, min(1.5 + len(names) * (0.25 + 0.12 * len(tables)), 40)))
    ax.axvline(0, color=GREY, linewidth=0.8)
    gap = min(0.2, 0.7 / len(tables))
    for at, ((heading, table), colour, marker) in enumerate(zip(tables.items(), cycle(PALETTE), cycle("osD^v"))):
        rows = np.arange(len(names)) + gap * (at - (len(tables) - 1) / 2)
        ax.hlines(rows, table["lower"], table["upper"], color=colour)
        ax.plot(table["estimate"], rows, marker, color=colour, markersize=5, label=plain(heading))
    ax.set_yticks(range(len(names)), [plain(textwrap.fill(name, 40)) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(tables) > 1:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    label(ax, title)
    ax.set_xlabel(plain(textwrap.fill(caption, 60)))
    return ax


def plot_event_study(
    periods: pd.DataFrame, ax: Axes | None = None, *, event: str, unit: str, title: str, caption: str
) -> Axes:
    """Periods with ``first_day, last_day, reference, estimate, lower, upper``; those at the ends are open."""
    ax = axes(ax)
    first, last = periods["first_day"], periods["last_day"]
    step = np.nan_to_num((last - first + 1).min(), posinf=7)
    middle = (first.where(np.isfinite(first), last - step + 1) + last.where(np.isfinite(last), first + step - 1)) / 2
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(-0.5, color=GREY, linewidth=0.8, linestyle="--")
    after = "Lifted" if event == "lifting" else "In force"
    for rows, colour, name in ((last < 0, ORANGE, f"Before {event}"), (last >= 0, BLUE, after)):
        ax.vlines(middle[rows], periods["lower"][rows], periods["upper"][rows], color=colour)
        ax.plot(middle[rows], periods["estimate"][rows], "o", color=colour, label=name)
    reference = middle[periods["reference"]]
    ax.plot(reference, np.zeros(len(reference)), "o", color=ORANGE, markerfacecolor="white", label="Reference")
    ticks = [_span(*ends) for ends in zip(first, last, strict=True)]
    shown = np.flatnonzero((np.arange(len(ticks)) - (last < 0).sum()) % -(-len(ticks) // _MOST_TICKS) == 0)
    ax.set_xticks(middle.iloc[shown], [ticks[at] for at in shown], fontsize=8)
    ax.set_ylabel(f"Change in {unit}")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.1 * (high - low))
    ax.legend(frameon=False, fontsize="small", loc="upper right", ncols=3, borderaxespad=0)
    label(ax, title, f"Days since {event}. {caption}")
    return ax


def plot_placebos(draws: Mapping[str, pd.DataFrame], p_values: pd.Series) -> Figure:
    """For each policy, a histogram of ``t``; the first row is that of the real dates."""
    import matplotlib.pyplot as plt

    figure, grid = plt.subplots(len(draws), figsize=(8, 1 + 2.2 * len(draws)), layout="constrained", squeeze=False)
    for ax, (policy, table) in zip(map(axes, grid[:, 0]), draws.items(), strict=True):
        ax.hist(table["t"].iloc[1:], bins="auto", color=GREY, alpha=0.5, label=f"{len(table) - 1:,} invented sets")
        ax.axvline(table["t"].iloc[0], color=ORANGE, linewidth=2, label="Real dates")
        ax.set_ylabel("Sets of dates")
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        label(ax, f"{policy}: randomisation p = {p_values[policy]:.3g}")
        ax.set_xlabel("Estimate over its standard error")
    return figure


def plot_counterfactual(days: pd.DataFrame, policy: str, level: float, *, title: str, caption: str) -> Figure:
    """By date: ``cases, without, without_lower, without_upper``. The scale is of logs where the two lie far apart."""
    ax = axes(None, (8, 4.5))
    ax.fill_between(days.index, days["without_lower"], days["without_upper"], color=ORANGE, alpha=0.2, linewidth=0)
    ax.plot(days["without"], color=ORANGE, label=plain(f"Without {policy}, with its {level:.0%} interval"))
    ax.plot(days["cases"], color=BLUE, label="As reported")
    if days["without_upper"].max() > _MOST_LINEAR_RATIO * days["cases"].max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set_ylabel("Cases a day (weekly mean)")
    ax.legend(frameon=False, fontsize="small")
    date_axis(ax)
    label(ax, title, caption)
    return figure_of(ax)


def _span(first: float, last: float) -> str:
    if np.isinf(first) or np.isinf(last):
        words = f"≤ {last:.0f}" if np.isinf(first) else f"≥ {first:.0f}"
    else:
        words = f"{first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"
    return words.replace("-", "−")
