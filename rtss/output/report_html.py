"""The report as one HTML page that needs no network."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
import pandas as pd

from rtss.epidemic.panel import Note
from rtss.epidemic.trends import DECLINING, DIRECTIONS, FLAT, GROWING, NO_CASES, NOT_ESTIMATED, STALE
from rtss.output.maps import RegionMap, Shape
from rtss.output.names import name_list
from rtss.output.report_regions import FAN, PERIODS_SHOWN, RegionPart
from rtss.output.report_text import Wording, amount_text, chance_text, change_text, day_text, for_reader
from rtss.output.shown_counts import ratio_columns
from rtss.output.style import HIGHEST_LINEAR_RT, PALETTE, TREND_COLOURS
from rtss.runtime.parallel import Progress

REGIONS_AT_ONCE = 60


@dataclass(frozen=True)
class PolicyPart:
    """A policy's change in Rt with its 95% interval: when in force if it ``is_switch``, or else for each unit.

    ``failed`` maps the text of each check that failed to its name, and ``passed`` names the others. ``periods``
    are the rows of its event study, and ``no_study`` says why there are none.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    is_switch: bool
    failed: Mapping[str, str]
    passed: Sequence[str]
    periods: Sequence[Mapping[str, Any]] = ()
    no_study: str = ""


@dataclass(frozen=True)
class PolicySection:
    """The policies, and their regression table as HTML."""

    parts: Sequence[PolicyPart]
    table: str


@dataclass(frozen=True)
class VariantSection:
    """The rows of the variants' parameter table, with each one's ``share`` on ``last_day`` and four weeks ``earlier``.

    ``chart`` has the ``names`` and daily ``shares`` of the most common, from the day ``first``.
    """

    rows: Sequence[Any]
    baseline: str
    last_day: pd.Timestamp
    chart: Mapping[str, Any]
    notes: Sequence[Note]

    @property
    def gaining(self) -> list[Any]:
        """Those that clearly spread faster than the baseline."""
        return [row for row in self.rows if row.Index != self.baseline and row.lower > 1]


def render_report(
    parts: Sequence[RegionPart],
    wording: Wording,
    *,
    columns: pd.Index,
    rt_decimals: int,
    chart: RegionMap | None,
    progress: Progress | None,
    **facts: Any,
) -> str:
    """The page. ``columns`` are those of the Rt table that it holds; ``facts`` are the template's other names."""
    parts = sorted(parts, key=_priority)
    regions = [part for part in parts if part.row.kind == "region"]
    packed = []
    for part in parts:
        packed.append(part.packed(rt_decimals))
        if progress is not None:
            progress("Writing the report", len(packed), len(parts))
    current = sum(part.is_current for part in regions)
    trends = Counter(part.row.trend for part in regions)
    settings = {
        "atOnce": REGIONS_AT_ONCE,
        "atFirst": current if len(regions) > REGIONS_AT_ONCE > current > 0 else REGIONS_AT_ONCE,
        "level": f"{100 * facts['level']:g}%",
        "highestLinearRt": HIGHEST_LINEAR_RT,
        "columns": list(columns),
        "ratios": ratio_columns(columns),
        "quantiles": FAN,
        "target": facts["forecast_target"],
        "word": wording.word,
        "isRate": wording.is_rate,
        "simulated": facts["simulated"],
    }
    return _template().render(
        wording=wording,
        total=next((part for part in parts if part.row.kind == "total"), parts[0] if len(parts) == 1 else None),
        areas=[part for part in parts if part.row.kind == "area"],
        regions=regions,
        position={part.row.Index: at for at, part in enumerate(parts)},
        names={part.row.Index: part.name for part in parts},
        growing=[part for part in regions if part.row.trend in GROWING],
        largest=sorted((part for part in regions if part.is_current), key=lambda part: -part.row.recent_cases),
        changes=_changes(regions),
        trends=trends,
        sides={side: sum(trends[trend] for trend in side) for side in (GROWING, (FLAT,), DECLINING)},
        cautions=_shared_warnings(parts),
        has_forecast=any(part.forecast for part in parts),
        has_scenario=any(part.forecast and part.forecast.scenario for part in parts),
        longest=max(len(part.table) for part in parts),
        chart=chart,
        shapes=[] if chart is None else _shapes(chart, regions),
        packed=packed,
        settings=settings,
        **facts,
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rtss.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "name_list": name_list,
        "amount": amount_text,
        "chance": chance_text,
        "change": change_text,
        "day": day_text,
        "for_reader": for_reader,
        "address": lambda region: "#region=" + quote(region, safe=","),
        "style": lambda trend: f"t{list(TREND_COLOURS).index(trend)}",
    }
    words = {"DIRECTIONS": DIRECTIONS, "NO_CASES": NO_CASES, "NOT_ESTIMATED": NOT_ESTIMATED, "STALE": STALE}
    environment.globals |= words | {"COLOURS": TREND_COLOURS, "PALETTE": PALETTE, "PERIODS": PERIODS_SHOWN, "zip": zip}
    return environment.get_template("report.html")


def _priority(part: RegionPart) -> tuple[float, ...]:
    """What matters now comes first: growth, then the other regions with cases, each by how many they have."""
    row = part.row
    group = {**dict.fromkeys(GROWING, 0), STALE: 2, NO_CASES: 3}.get(row.trend, 1)
    last_case = 0 if pd.isna(row.last_case) else row.last_case.toordinal()
    return ["total", "region", "area"].index(row.kind), group, -np.nan_to_num(row.recent_cases), -last_case


def _changes(regions: Sequence[RegionPart]) -> dict[str, list[RegionPart]]:
    """The regions whose news differs from the last run's, under a heading for each kind of change."""
    changes: dict[str, list[RegionPart]] = defaultdict(list)
    for part in regions:
        now, before = part.row.trend, None if part.earlier is None else part.earlier.trend
        kinds = {
            "Newly growing": now in GROWING and before not in GROWING,
            "Newly affected": part.is_current and before in (None, NO_CASES),
            "No longer growing": before in GROWING and now not in (*GROWING, STALE, NOT_ESTIMATED),
            "Stopped reporting": now == STALE and before not in (None, STALE),
        }
        for heading, holds in kinds.items():
            changes[heading] += [part] * holds
    return {heading: found for heading, found in changes.items() if found}


def _shared_warnings(parts: Sequence[RegionPart]) -> dict[str, list[str]]:
    """Each warning once, with the current regions that have it; the most widely shared first."""
    regions = defaultdict(list)
    for part in parts:
        for text in part.warnings if part.is_current else ():
            regions[text].append(part.name)
    return dict(sorted(regions.items(), key=lambda item: -len(item[1])))


def _shapes(chart: RegionMap, regions: Sequence[RegionPart]) -> list[tuple[RegionPart | None, str]]:
    """Each shape's region and SVG path. Dots come last, and the smaller lie on the larger."""
    parts = {part.row.Index: part for part in regions}
    shapes = [(parts.get(shape.region), _outline(shape)) for shape in chart.shapes if not shape.is_dot]
    # An outline must not be hidden by its neighbours'.
    shapes.sort(key=lambda shape: shape[0] is not None and shape[0].is_current)
    centres = {shape.region: shape.rings[0][0] for shape in chart.shapes if shape.is_dot}
    amounts = pd.Series({region: part.row.recent_cases for region, part in parts.items()})
    for region, radius in chart.dot_radii(amounts).round().astype(int).items():
        (x, y), arc = centres[region], f"a{radius} {radius} 0 1 0"
        shapes.append((parts[region], f"M{x - radius} {y}{arc} {2 * radius} 0{arc}-{2 * radius} 0"))
    return shapes


def _outline(shape: Shape) -> str:
    steps = (" ".join(map(str, np.diff(ring, axis=0).ravel())).replace(" -", "-") for ring in shape.rings)
    return "".join(f"M{ring[0, 0]} {ring[0, 1]}l{moves}z" for ring, moves in zip(shape.rings, steps, strict=True))
