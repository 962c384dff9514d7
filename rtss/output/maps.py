"""Regions laid out as a map, for the page and for a plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import ndimage

from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel, named_column
from rtss.errors import DataError, OptionError, listing
from rtss.output.geojson import MapSource, match_features, read_features
from rtss.output.names import name_list, region_labels
from rtss.output.style import TREND_COLOURS, axes, label
from rtss.runtime.arrays import Integers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points are rounded to a grid with so many steps on its longer side, which is what keeps a detailed map small.
GRID = 1500
_MARGIN, _INSET_SIZE, _MOST_INSETS = 30, 220, 6
# A shape that is smaller than this on the grid is drawn as a dot.
_SMALLEST_SHAPE = 5


@dataclass(frozen=True)
class Shape:
    """Rings on the grid, with y downward. ``region`` is None for a place that the data lack."""

    region: str | None
    rings: list[Integers]

    @property
    def is_dot(self) -> bool:
        return len(self.rings[0]) == 1


@dataclass(frozen=True)
class RegionMap:
    """``insets`` are the x, y, width and height of the boxes for distant parts; ``unplaced`` the regions not drawn."""

    shapes: list[Shape]
    insets: list[tuple[int, int, int, int]]
    width: int
    height: int
    unplaced: list[str]

    def dot_radii(self, amounts: pd.Series) -> pd.Series:
        """For the regions that are dots, largest first. On a map of dots alone, their area grows with the amount."""
        dots = [shape.region for shape in self.shapes if shape.is_dot and shape.region is not None]
        shares = (amounts[dots].clip(lower=0) / amounts[dots].max()).fillna(0) * (len(dots) == len(self.shapes))
        least = np.clip(GRID / 10 / np.sqrt(len(self.shapes)), 3, 10)
        return (least + (_MARGIN - least) * np.sqrt(shares)).sort_values(ascending=False, kind="stable")


def region_map(
    panel: Panel, regions: Sequence[str], source: MapSource | None, coordinates: str | Sequence[str] | None
) -> RegionMap:
    """The regions as the shapes of a GeoJSON, or else as dots at the latitude and longitude in two columns."""
    if source is not None:
        features = read_features(source)
        owners = match_features(features, region_labels(panel).reindex(regions, fill_value=""))
        return _lay_out([feature.rings for feature in features], owners, regions)
    if coordinates is None:
        raise OptionError("A map needs shapes or places. Give --map FILE, a GeoJSON, or --coordinates LAT,LON.")
    names = coordinates.split(",") if isinstance(coordinates, str) else coordinates
    columns = [pd.to_numeric(named_column(panel, name), errors="coerce") for name in reversed(names)]
    places = pd.concat(columns, axis=1).groupby(level="region", observed=True).first().reindex(regions).dropna()
    # Files put regions with no place at 0, 0.
    places = places[(places != 0).any(axis=1)]
    if places.empty:
        raise DataError(f"No region has a place in {listing(map(repr, names))}. Name other --coordinates.")
    return _lay_out([[point[None]] for point in places.to_numpy(float)], list(places.index), regions)


def _lay_out(places: list[list[Floats]], owners: list[str | None], regions: Sequence[str]) -> RegionMap:
    every = np.vstack([ring for rings in places for ring in rings])
    in_degrees = bool((np.abs(every) <= [360, 90]).all())
    if in_degrees:
        # The globe is cut at the widest gap in longitude, so that Alaska and Fiji stay whole.
        longitudes = np.unique(every[:, 0] % 360)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        cut = longitudes[gaps.argmax()] + gaps.max() / 2 if gaps.max() > 30 else 180 + 1e-9
        places = [[_east_of(ring, cut) for ring in rings] for rings in places]
    # A place lies where its largest ring does, wherever its islands are.
    boxes = np.array([_box(max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())) for rings in places])
    has_data = np.array([owner is not None for owner in owners])
    shown = np.flatnonzero(_overlap(boxes, _around(boxes[has_data], 0.1)))
    groups = [shown[group] for group in _groups(boxes[shown], has_data[shown])]

    shapes: list[Shape] = []
    insets, left, top, width, height = [], 0, 0, 0, 0
    for group in groups:
        size, margin = (GRID, _MARGIN) if not shapes else (_INSET_SIZE, _MARGIN // 2)
        reach = _around(boxes[group], 1)
        near = [[ring for ring in places[at] if _overlap(_box(ring)[None], reach)[0]] for at in group]
        on_grid, (across, down) = _on_grid(near, size - 2 * margin, in_degrees)
        across, down = across + 2 * margin, down + 2 * margin
        is_inset, corner = bool(shapes), np.array([left, top]) + margin
        shapes += [
            Shape(owners[at], [ring + corner for ring in rings]) for at, rings in zip(group, on_grid, strict=True)
        ]
        width, height = max(width, left + across), max(height, top + down)
        if is_inset:
            insets.append((left, top, across, down))
            left += across + margin
        else:
            top = down
    placed = set(owners)
    shapes = [shape for shape in shapes if shape.region is not None or not shape.is_dot]
    return RegionMap(shapes, insets, width + 1, height + 1, [name for name in regions if name not in placed])


def _east_of(ring: Floats, cut: float) -> Floats:
    """Longitudes as degrees east of a meridian. A ring moves as a whole."""
    middle = (ring[:, 0].min() + ring[:, 0].max()) / 2
    return ring + np.array([(middle - cut) % 360 - middle, 0])


def _box(points: Floats) -> Floats:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _around(boxes: Floats, margin: float) -> Floats:
    """The box that holds these, with a share of its longer side to spare."""
    box = _box(boxes.reshape(-1, 2))
    return box + margin * np.ptp(box, axis=0).max() * np.array([[-1], [1]])


def _overlap(boxes: Floats, box: Floats) -> np.ndarray:
    return np.asarray(((boxes[:, 1] >= box[0]) & (boxes[:, 0] <= box[1])).all(axis=1))


def _groups(boxes: Floats, has_data: np.ndarray) -> list[np.ndarray]:
    """The mainland's places, and then those of each distant part with data, if insets make the mainland far larger."""
    whole = np.ptp(boxes.reshape(-1, 2), axis=0).max()
    core = np.ptp(np.quantile(boxes.mean(axis=1), [0.1, 0.9], axis=0), axis=0).max()
    cell = max(core / 40, whole / 1000) or 1
    parts = _connected(boxes, cell)
    sizes = np.bincount(parts)
    near = _overlap(boxes, _around(boxes[parts == sizes.argmax()], 0.05))
    mainland = np.isin(parts, parts[near])
    # Far from the mainland, places may be far from each other too, as Alaska's towns are.
    parts = np.where(mainland, 0, _connected(boxes, 3 * cell, ~mainland))
    distant = [np.flatnonzero(parts == part) for part in np.unique(parts[~mainland & has_data])]
    gain = whole / (np.ptp(boxes[mainland].reshape(-1, 2), axis=0).max() or np.inf)
    if sizes.max() < 0.75 * len(boxes) or len(distant) > _MOST_INSETS or gain < 1.3:
        return [np.arange(len(boxes))]
    return [np.flatnonzero(mainland), *distant]


def _connected(boxes: Floats, cell: float, among: np.ndarray | slice = slice(None)) -> Integers:
    """A number for each box, shared by those that are linked by steps of two or three cells."""
    cells = ((boxes - boxes[:, 0].min(axis=0)) / cell).astype(int)
    land = np.zeros(cells[:, 1].max(axis=0) + 3, dtype=bool)
    for (west, south), (east, north) in cells[among]:
        land[west : east + 3, south : north + 3] = True
    return np.asarray(ndimage.label(land)[0][cells[:, 0, 0], cells[:, 0, 1]])


def _on_grid(places: list[list[Floats]], size: int, in_degrees: bool) -> tuple[list[list[Integers]], list[int]]:
    """Places scaled to a size, in the equirectangular projection that is true at their middle; and their extent."""
    (west, south), (east, north) = _box(np.vstack([ring for rings in places for ring in rings]))
    stretch = np.array([np.cos(np.radians((south + north) / 2)) if in_degrees else 1, 1])
    extent = stretch * [east - west, north - south]
    scale = size / (extent.max() or np.inf)
    on_grid = []
    for rings in places:
        rounded = [np.round((ring - [west, north]) * stretch * [scale, -scale]).astype(np.int64) for ring in rings]
        rounded = [ring[np.diff(ring, axis=0, prepend=-1).any(axis=1)] for ring in rounded]
        largest = max(rounded, key=lambda ring: np.ptp(ring, axis=0).max())
        if np.ptp(largest, axis=0).max() < _SMALLEST_SHAPE or len(largest) < 4:
            on_grid.append([largest.mean(axis=0, keepdims=True).round().astype(np.int64)])
        else:
            on_grid.append([ring for ring in rounded if len(ring) >= 4])
    return on_grid, [round(side) for side in extent * scale]


def plot_map(chart: RegionMap, standings: pd.DataFrame, ax: Axes | None = None, *, caption: str = "") -> Axes:
    """The regions in the colours of their trends."""
    from matplotlib.collections import EllipseCollection, PathCollection
    from matplotlib.patches import Patch, Rectangle
    from matplotlib.path import Path

    ax = axes(ax, (8, 1.6 + 7.5 * min(chart.height / chart.width, 1)))
    colours = standings["trend"].map(TREND_COLOURS).to_dict()
    areas = [shape for shape in chart.shapes if not shape.is_dot]
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in shape.rings)) for shape in areas]
    fills = [colours.get(shape.region, "white") for shape in areas]
    line = 0.15 if len(chart.shapes) > 300 else 0.4
    ax.add_collection(PathCollection(paths, facecolors=fills, edgecolors="#888888", linewidths=line))
    radii = chart.dot_radii(standings["recent_cases"])
    if len(radii):
        centres = {shape.region: shape.rings[0][0] for shape in chart.shapes if shape.is_dot}
        sizes, offsets = 2 * radii.to_numpy(), [centres[region] for region in radii.index]
        look = {"facecolors": [colours[region] for region in radii.index], "edgecolors": "#555555", "linewidths": line}
        ax.add_collection(
            EllipseCollection(
                sizes, sizes, 0 * sizes, units="xy", offsets=offsets, offset_transform=ax.transData, **look
            )
        )
    for left, top, across, down in chart.insets:
        ax.add_patch(Rectangle((left, top), across, down, fill=False, edgecolor="#cccccc", linewidth=0.5))
    ax.set(xlim=(-1, chart.width), ylim=(chart.height + 2, 0), aspect="equal", xticks=[], yticks=[], frame_on=False)
    drawn = set(standings["trend"].reindex([shape.region for shape in chart.shapes]))
    key = {trend: colour for trend, colour in TREND_COLOURS.items() if trend in drawn}
    key |= {"no data": "white"} if "white" in fills else {}
    handles = [Patch(facecolor=colour, edgecolor="#999999", label=trend) for trend, colour in key.items()]
    ax.legend(handles=handles, frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    caption += " Larger dots have more recent cases." * (not areas) + " Boxes have scales of their own." * bool(
        chart.insets
    )
    caption += f" Not on the map: {name_list(chart.unplaced, 5)}." * bool(chart.unplaced)
    label(ax, f"The trend on {standings['date'].max():%Y-%m-%d}", caption)
    return ax
