"""The look that all plots share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, cast

import matplotlib.dates as mdates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
GREY = "#666666"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, AMBER, SKY, "#000000")
# Orange against blue, darker as the trend is surer. The last three are the reasons why there is no trend.
TREND_COLOURS = {
    "growing": "#B8420A",
    "likely growing": "#F4A95F",
    "not changing": "#BDB8AB",
    "likely declining": "#8FC4E6",
    "declining": "#0F62A0",
    "not estimated": "#B58BC4",
    "stale data": "#EFE3A0",
    "no recent cases": "#ECF0EC",
}
# On a linear axis that reaches higher, the difference between 0.8 and 1.2 could not be seen.
HIGHEST_LINEAR_RT = 6


def plain(text: object) -> str:
    """Users' text for matplotlib, which would read dollar signs as maths and hide labels that start with _."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axes(ax: Axes | None = None, size: tuple[float, float] = (8, 4)) -> Axes:
    """The given axes, or those of a new figure, without a box."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Figure:
    """The figure of axes that ``axes`` made, which is never a subfigure."""
    return cast("Figure", ax.figure)


def date_axis(ax: Axes, most: int = 9) -> None:
    locator = mdates.AutoDateLocator(minticks=min(3, most - 2), maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    ax.margins(x=0)


def label(ax: Axes, title: str = "", caption: str = "") -> None:
    """A title above the axes, and the assumptions in small print below."""
    ax.set_title(plain(title), loc="left", fontweight="bold")
    if caption:
        width = int(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi * 15)
        ax.set_xlabel(plain(textwrap.fill(caption, max(width, 30))), fontsize=8, color=GREY, loc="left")
