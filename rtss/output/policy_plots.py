"""Plots of policy effects: coefficients, event studies, invented dates, synthetic controls and counterfactuals."""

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
_MOST_LEFT_OUT = 20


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


def plot_counterfactual(days: pd.DataFrame, supposition: str, level: float, *, title: str, caption: str) -> Figure:
    """By date: ``cases, without, without_lower, without_upper``. The scale is of logs where the two lie far apart."""
    ax = axes(None, (8, 4.5))
    ax.fill_between(days.index, days["without_lower"], days["without_upper"], color=ORANGE, alpha=0.2, linewidth=0)
    ax.plot(
        days["without"], color=ORANGE, label=plain(f"{supposition[0].upper()}{supposition[1:]} ({level:.0%} interval)")
    )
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


def plot_synthetic(
    paths: pd.DataFrame, gaps: pd.DataFrame, first_day: pd.Timestamp, ax: Axes | None, *, title: str, caption: str
) -> Axes:
    """By date: ``counts`` and ``synthetic``; and below them the ``gaps`` in logs, the adopter's first."""
    import matplotlib.pyplot as plt

    panels = [ax] if ax else plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")[1]
    top, bottom = axes(panels[0]), axes(panels[-1])
    top.plot(paths["counts"], color=BLUE, label="As reported")
    top.plot(paths["synthetic"], color=ORANGE, linestyle="--", label="Synthetic control")
    top.set(ylabel="Counts a day (weekly mean)", ylim=(0, None))
    if bottom is not top:
        bottom.plot(gaps.iloc[:, 1:], color=GREY, alpha=0.25, linewidth=0.7)[0].set_label("Each donor in its place")
        bottom.plot(gaps.iloc[:, 0], color=BLUE, linewidth=2, label="The adopter")
        bottom.set_ylabel("Log of reported over synthetic")
    for each in panels:
        each.axvline(first_day, color=GREY, linewidth=0.8, linestyle=":")
        each.legend(frameon=False, fontsize="small")
    date_axis(bottom)
    label(bottom, caption=f"The policy begins to show at the dotted line. {caption}")
    label(top, title)
    return top


def plot_sensitivity(table: pd.DataFrame, left_out: str, *, caption: str) -> Figure:
    """Rows of ``varied, value, term, estimate, lower, upper``, the fit's own first.

    Of many regions that are ``left_out``, it shows those that move an estimate most, in standard errors.
    """
    import matplotlib.pyplot as plt

    by_term = table.groupby("term", sort=False)
    reach = (table["upper"] - table["lower"]).groupby(table["term"]).transform("first").fillna(1)
    moves = ((table["estimate"] - by_term["estimate"].transform("first")) / reach).abs().fillna(np.inf)
    largest = moves[table["varied"] == left_out].groupby(table["value"]).max().sort_values(ascending=False)
    rows = table.loc[table["varied"] != left_out, ["varied", "value"]].drop_duplicates().to_numpy().tolist()
    names = ["As fitted", *(f"{varied.capitalize()}: {value}" for varied, value in rows[1:])]
    rows += [[left_out, value] for value in largest.index[:_MOST_LEFT_OUT]]
    names += [f"Without {value}" for value in largest.index[:_MOST_LEFT_OUT]]
    size = (3 + 3 * min(by_term.ngroups, 12), 1.4 + 0.22 * len(rows))
    figure, grid = plt.subplots(1, by_term.ngroups, sharey=True, figsize=size, layout="constrained", squeeze=False)
    colours = [PALETTE[at] for at in pd.factorize(np.array(rows)[:, 0])[0]]
    for ax, (term, own) in zip(map(axes, grid[0]), by_term, strict=True):
        shown = own.set_index(["varied", "value"]).loc[list(map(tuple, rows))]
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.axvline(shown["estimate"].iloc[0], color=BLUE, linewidth=0.8, linestyle=":")
        ax.hlines(range(len(rows)), shown["lower"], shown["upper"], color=colours)
        ax.scatter(shown["estimate"], range(len(rows)), 18, colours)
        label(ax, textwrap.fill(str(term), 28))
    grid[0, 0].set_yticks(range(len(rows)), map(plain, names), fontsize=8)
    grid[0, 0].set_ylim(len(rows) - 0.5, -0.5)
    more = f". The other {len(largest) - _MOST_LEFT_OUT} left out move it less" * (len(largest) > _MOST_LEFT_OUT)
    figure.supxlabel(plain(f"{caption}{more}."), fontsize=9)
    return figure


def _span(first: float, last: float) -> str:
    if np.isinf(first) or np.isinf(last):
        words = f"≤ {last:.0f}" if np.isinf(first) else f"≥ {first:.0f}"
    else:
        words = f"{first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"
    return words.replace("-", "−")
