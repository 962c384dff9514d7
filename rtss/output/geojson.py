"""The shapes of a GeoJSON file, and which region each belongs to."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats
from rtss.errors import DataError, OptionError, listing
from rtss.output.names import label_text
from rtss.reading.joins.us_states import other_form
from rtss.reading.layouts.regions import loose

MapSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
_KIND_OF_PLACE = re.compile(
    r"\b(county|parish|borough|census area|municipio|province|district of(?! columbia))\b", re.I
)
_MOST_PAIRED = 6


@dataclass(frozen=True)
class Feature:
    """A place's id and properties as text, and its rings of x and y. A point is a ring of one row."""

    labels: dict[str, str]
    rings: list[Floats]


def read_features(source: MapSource) -> list[Feature]:
    """The polygons and points of a file, of its parsed content, or of a GeoDataFrame."""
    name, content = "The map", getattr(source, "__geo_interface__", source)
    if isinstance(content, str | os.PathLike):
        name = Path(content).name
        try:
            content = json.loads(Path(content).read_bytes())
        except OSError as error:
            raise OptionError(f"Cannot read the map {source}: {error.strerror}. Give a GeoJSON file.") from error
        except ValueError as error:
            raise DataError(f"{name} is not GeoJSON. Convert it, with ogr2ogr or mapshaper, say.") from error
    if isinstance(content, Mapping) and content.get("type") == "Topology":
        raise DataError(f"{name} is TopoJSON. Convert it to GeoJSON, with topo2geo or mapshaper, say.")
    try:
        features = [
            Feature(_labels(each), rings)
            for each in ([content] if content["type"] == "Feature" else content["features"])
            if (rings := list(_rings(each.get("geometry"))))
        ]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise DataError(f"{name} is not a GeoJSON FeatureCollection with a feature for each region.") from error
    if not features:
        raise DataError(f"{name} has no polygons or points. Give a GeoJSON file of the regions' shapes.")
    return features


def _labels(feature: Mapping[str, Any]) -> dict[str, str]:
    return {
        key: label_text(value) for key, value in [("", feature.get("id")), *(feature.get("properties") or {}).items()]
    }


def _rings(geometry: Mapping[str, Any] | None) -> Iterator[Floats]:
    if not geometry:
        return
    for part in geometry.get("geometries", ()):
        yield from _rings(part)
    kind, points = geometry["type"], geometry.get("coordinates") or []
    polygons = {"Point": [[[points]]], "Polygon": [points], "MultiPolygon": points}.get(kind, []) if points else []
    for ring in (np.array(ring, dtype=float)[:, [0, 1]] for polygon in polygons for ring in polygon if len(ring)):
        if not np.isfinite(ring).all():
            raise ValueError("a coordinate is not a number")
        yield ring


def match_features(features: Sequence[Feature], labels: pd.DataFrame) -> list[str | None]:
    """Each feature's region, or None. ``labels`` is indexed by region, and has other names and codes for each.

    One property of the features, or a pair such as county and state, is matched with one kind of label: whichever
    match most regions. A label that several regions or several places share matches nothing.
    """
    regions = list(labels.index)
    properties = pd.DataFrame([feature.labels for feature in features]).fillna("")
    # Features with the same properties are parts of one place.
    place = properties.groupby(
        list(properties.columns[1:] if properties.shape[1] > 2 else properties), sort=False
    ).ngroup()
    properties = properties[~place.duplicated()]
    keys = [[_key(text) for text in properties[name]] for name in properties]
    worded = [key for key in keys if sum(text.isalpha() for text in key) > len(key) / 2][:_MOST_PAIRED]
    keys += [[first + second for first, second in zip(*pair, strict=True)] for pair in permutations(worded, 2)]
    # Row numbers overlap with any small codes, so they count for less.
    weights = [0.5 if key in (_numbers(0, len(key)), _numbers(1, len(key))) else 1 for key in keys]
    theirs = [_unique(key) for key in keys]
    best: dict[int, str] = {}
    most = 0.0
    for own in (regions, *(labels[name] for name in labels), other_form(regions) or []):
        ours = _unique([_key(text) for text in own])
        for rows, weight in zip(theirs, weights, strict=True):
            found = {rows[key]: regions[position] for key, position in ours.items() if key in rows}
            if weight * len(found) > most:
                best, most = found, weight * len(found)
    if not best:
        example = listing((f"{name or 'id'}={text!r}" for name, text in features[0].labels.items() if text), 4)
        raise DataError(
            f"No shape of the map has the name or code of a region ({listing(map(repr, regions), 3)}). The first "
            f"shape has {example or 'no properties'}. Spell them alike, or --join a file with the map's codes."
        )
    return [best.get(number) for number in place]


def _key(label: str) -> str:
    return loose(_KIND_OF_PLACE.sub("", label))


def _numbers(first: int, count: int) -> list[str]:
    return [str(number) for number in range(first, first + count)]


def _unique(keys: Sequence[str]) -> dict[str, int]:
    times = Counter(keys)
    return {key: position for position, key in enumerate(keys) if key and times[key] == 1}
