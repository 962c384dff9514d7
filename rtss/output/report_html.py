"""The report as one HTML page that needs no network.

Each region's series are compressed on their own, and the page unpacks and draws only those on show. That keeps it
quick to open with thousands of regions.
"""

from __future__ import annotations

import base64
import gzip
import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd

from rtss.output.files import spreadsheet_safe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND = ("", "_lower", "_upper")
_DECIMALS = {
    **{f"{estimate}{end}": 3 for estimate in ("rt", "rt_filtered") for end in _BAND},
    "prob_growing": 3,
    "growth_rate": 5,
    "cases": 2,
    "expected_cases": 1,
}
REGIONS_AT_ONCE = 60


@dataclass(frozen=True)
class PolicyPart:
    """A table, already HTML, with its heading and perhaps a plot; or why there is none."""

    heading: str
    table: str = ""
    image: str = ""
    failure: str = ""


def pack_region(
    name: str, table: pd.DataFrame, weeks: pd.Series | None, fan: pd.DataFrame | None, notes: Sequence[str]
) -> str:
    """A region's Rt table, past and forecast weekly totals and notes, as gzipped JSON in base64."""
    content: dict[str, Any] = {
        "cell": spreadsheet_safe(name),
        "start": f"{table.index[0]:%Y-%m-%d}",
        "steps": {column: _steps(table[column].to_numpy(float), places) for column, places in _DECIMALS.items()},
        "flags": table["flag"].tolist(),
        "notes": list(notes),
    }
    if weeks is not None and fan is not None:
        content["weeks"] = [None if np.isnan(total) else round(total) for total in weeks]
        content["fan"] = {f"{quantile:g}": fan[quantile].tolist() for quantile in (0.05, 0.25, 0.5, 0.75, 0.95)}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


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
    return environment.get_template("report.html").render(
        rows=standings.reset_index().to_dict("records"),
        verdicts=standings["verdict"].value_counts().to_dict(),
        latest=standings["date"].max(),
        packed=packed,
        settings={"decimals": _DECIMALS, "atOnce": REGIONS_AT_ONCE, "level": f"{100 * facts['level']:g}%"},
        **facts,
    )
