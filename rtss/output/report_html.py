"""The report as one HTML page that needs no network.

Each region's series are compressed on their own, and the page unpacks and draws only those on show. That keeps it
quick to open with thousands of regions.
"""

from __future__ import annotations

import base64
import gzip
import io
import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from rtss.epidemic.flags import has_flag
from rtss.epidemic.panel import Note
from rtss.errors import listing
from rtss.output.files import spreadsheet_safe
from rtss.output.shown_counts import ShownCounts
from rtss.output.style import HIGHEST_LINEAR_RT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DECIMALS = {"growth_rate": 5, "cases": 2, "expected_cases": 1, "nowcast": 1}
_RT_DECIMALS = 3
# A rate has no natural unit, so its decimals follow from its peak.
_RATE_DIGITS = 7
_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
REGIONS_AT_ONCE = 60


@dataclass(frozen=True)
class Caution:
    """A reason to doubt the results, and the regions that it holds for; with none, it holds for all."""

    text: str
    regions: Sequence[str] = ()


@dataclass(frozen=True)
class PolicyPart:
    """A table, already HTML, with its heading and perhaps a plot; or why there is none."""

    heading: str
    table: str = ""
    image: str = ""
    failure: str = ""
    doubts: Sequence[str] = ()


def pack_region(
    name: str,
    table: pd.DataFrame,
    counts: ShownCounts,
    forecast: tuple[pd.Series, pd.DataFrame] | None,
    notes: Sequence[Note],
) -> str:
    """A region's Rt table, reports, forecast and notes, as gzipped JSON in base64."""
    decimals = dict(_DECIMALS)
    if counts.is_rate:
        places = max(_RATE_DIGITS - 1 - math.floor(math.log10(counts.peak)), 0)
        decimals |= dict.fromkeys(("cases", "expected_cases", "nowcast"), places)
    # The page works out doubling times. A chart's series follows the one that it mostly repeats, to compress with it.
    reports, series = counts.reports.reindex(table.index), {}
    drawn = {"cases": "reported", "expected_cases": "expected", "nowcast": "nowcast"}
    for column in table.columns.drop(["doubling_time", "flag"]):
        places = decimals.get(column, _RT_DECIMALS)
        series[column] = places, _steps(table[column].to_numpy(float), places)
        if column in drawn:
            series[f"drawn_{column}"] = places, _steps(reports[drawn[column]].to_numpy(float), places)
    content: dict[str, Any] = {
        "cell": spreadsheet_safe(name),
        "start": f"{table.index[0]:%Y-%m-%d}",
        "columns": list(table.columns),
        "series": series,
        "flags": table["flag"].tolist(),
        "unit": counts.label,
        "odd": np.flatnonzero(table.index.isin(counts.reports.index[counts.reports["odd"]])).tolist(),
        "rescaled": False,
        "warnings": [note.text for note in notes if note.warning],
        "notes": [note.text for note in notes if not note.warning],
    }
    if forecast is not None:
        past, fan = forecast
        # Between weekly reports there is nothing to forecast.
        on_report_days = (fan.index - table.index[-1]).days % counts.usual_days == 0
        fan = fan[on_report_days] if counts.usual_days == 7 and on_report_days.any() else fan
        days = pd.date_range(past.index.union(fan.index)[0], fan.index[-1])
        content["forecast"] = {"start": f"{days[0]:%Y-%m-%d}", "past": _rounded(past.reindex(days))}
        # The fan opens from the last known value.
        known = past.iloc[-1:]
        for level in _FAN:
            content["forecast"][f"{level:g}"] = _rounded(fan[level].combine_first(known).reindex(days))
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def _rounded(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values]


def _steps(values: np.ndarray, places: int) -> list[int | None]:
    """Changes from one known value to the next, in units of the last decimal: they compress far better."""
    known = np.isfinite(values)
    steps = np.full(len(values), None)
    steps[known] = np.diff(np.round(values[known] * 10**places).clip(-1e15, 1e15).astype(np.int64), prepend=0)
    return steps.tolist()


def inline_image(figure: Figure) -> str:
    """A figure as the address of an image. The figure is closed."""
    import matplotlib.pyplot as plt

    drawing = io.BytesIO()
    with plt.rc_context({"svg.hashsalt": "rtss"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    plt.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def render_report(standings: pd.DataFrame, packed: Sequence[str], **facts: Any) -> str:
    """The page. ``packed`` is in the order of the standings; ``facts`` are the template's other names."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rtss.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"listing": listing, "thousands": "{:,}".format}
    rows = standings.assign(little_data=has_flag(standings["flag"], "uninformed"))
    return environment.get_template("report.html").render(
        rows=rows.reset_index().to_dict("records"),
        trends=Counter(standings["trend"]),
        latest=standings["date"].max(),
        packed=packed,
        settings={
            "atOnce": REGIONS_AT_ONCE,
            "level": f"{100 * facts['level']:g}%",
            "highestLinearRt": HIGHEST_LINEAR_RT,
            "forecastLabel": facts["forecast_label"],
            "isRate": facts["is_rate"],
            "simulated": facts["simulated"],
        },
        **facts,
    )
