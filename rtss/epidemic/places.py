"""Where the regions lie: in which larger area, and at which point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel, named_column, region_numbers
from rtss.errors import DataError, OptionError, listing


class Places(NamedTuple):
    """Each region's area, and its latitude and longitude, as far as the user has named columns for them."""

    areas: dict[str, str]
    points: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, panel: Panel, within: str | None, coordinates: str | Sequence[str] | None) -> Places:
        return cls(
            {} if within is None else areas_of(panel, within),
            {} if coordinates is None else points_of(panel, coordinates),
        )


def areas_of(panel: Panel, column: str) -> dict[str, str]:
    """The area of each region for which the column names one."""
    codes, values = pd.factorize(named_column(panel, column))
    pairs = pd.unique((region_numbers(panel) * len(values) + codes)[codes >= 0])
    regions, names = panel.regions, [_as_name(value) for value in values]
    areas: dict[str, str] = {}
    for pair in pairs:
        region, area = regions[pair // len(names)], names[pair % len(names)]
        if area and areas.setdefault(region, area) != area:
            raise DataError(
                f"{region} lies in two areas of {column!r}: {areas[region]!r} and {area!r}. Give each region one. If "
                f"they are two places of one name, add --region {column!r} to the regions' columns."
            )
    return areas


def _as_name(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def points_of(panel: Panel, coordinates: str | Sequence[str]) -> dict[str, tuple[float, float]]:
    """Latitude and longitude by region. Those with none are left out, as are those that a file puts at 0, 0."""
    names = coordinates.split(",") if isinstance(coordinates, str) else list(coordinates)
    if len(names) != 2:
        raise OptionError(f"coordinates is {coordinates!r}. Name the columns of latitude and longitude, as in lat,lon.")
    points = {}
    for kind, name, (least, most) in zip(("latitude", "longitude"), names, ((-90, 90), (-180, 360)), strict=True):
        column = named_column(panel, name)
        degrees = pd.to_numeric(column, errors="coerce").astype(float)
        if (wrong := column.notna() & ~degrees.between(least, most)).any():
            raise DataError(
                f"The {kind} of {column.index[wrong][0][0]} is {column[wrong].iloc[0]} in {name!r}, but must be a "
                f"number of degrees from {least} to {most}. Correct it; --coordinates names the latitude first."
            )
        points[kind] = degrees.groupby(region_numbers(panel)).median().to_numpy()
    table = pd.DataFrame(points, panel.regions).dropna()
    if not np.any(table != 0):
        raise DataError(f"No region has a place in {listing(map(repr, names))}. Name other --coordinates.")
    return {region: (north, east) for region, north, east in table.itertuples() if north or east}
