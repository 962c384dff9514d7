import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import rtss
from rtss.output.maps import GRID, region_map
from rtss.output.names import count_word, region_names
from rtss.output.style import TREND_COLOURS


def square(west, south, side=1, **properties):
    ring = [[west, south], [west + side, south], [west + side, south + side], [west, south + side], [west, south]]
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def panel_of(regions, join=None, **columns):
    places = pd.DataFrame({"region": regions, **columns})
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "cases": [3, 1, 2]})
    return rtss.read_panel(places.merge(days, how="cross"), region="region", cases="cases", join=join)


def drawn(panel, *features):
    chart = region_map(panel, panel.regions, collection(*features), None)
    return [shape.region for shape in chart.shapes], chart.unplaced


def test_shapes_match_by_name_whatever_the_spelling_and_the_rest_are_named():
    shapes = [square(0, 0, NAME="ZURICH"), square(1, 0, NAME="Other"), square(2, 0, NAME="St Mary Parish")]
    assert drawn(panel_of(["Lost", "St. Mary", "Zürich"]), *shapes) == (["Zürich", None, "St. Mary"], ["Lost"])


def test_shapes_match_by_a_column_of_codes_and_not_by_row_number():
    shapes = [square(0, 0, OBJECTID=1, GEOID="02"), square(1, 0, OBJECTID=2, GEOID="01")]
    assert drawn(panel_of(["A", "B"], fips=[1, 2]), *shapes)[0] == ["B", "A"]


def test_a_name_that_two_places_share_needs_the_state():
    shapes = [square(x, 0, county=name, state=state) for x, (name, state) in enumerate(["LO", "LU", "PU"])]
    assert drawn(panel_of(["L County, O", "L County, U"]), *shapes)[0][:2] == ["L County, O", "L County, U"]
    assert drawn(panel_of(["L", "P"]), *shapes)[1] == ["L"]


def test_north_is_up_and_distant_parts_go_in_boxes_even_across_the_date_line():
    mainland = [square(170 + x, y, name=f"r{x}{y}") for x in range(8) for y in range(2)]
    features = [*mainland, square(-150, 0, name="island")]
    panel = panel_of([feature["properties"]["name"] for feature in features])
    chart = region_map(panel, panel.regions, collection(*features), None)
    middle = {shape.region: shape.rings[0][:4].mean(axis=0) for shape in chart.shapes}
    assert middle["r71"] - middle["r00"] == pytest.approx(np.array([7, -1]) * GRID / 8, rel=0.05)
    ((left, top, across, down),) = chart.insets
    assert left < middle["island"][0] < left + across and top < middle["island"][1] < top + down


def test_dots_leave_out_regions_with_no_place():
    panel = panel_of(["A", "B", "C", "D"], lat=[50, 51, 0, np.nan], lon=[8, 8, 0, 8])
    chart = region_map(panel, panel.regions, None, "lat,lon")
    assert chart.unplaced == ["C", "D"]
    assert chart.dot_radii(pd.Series({"A": 1, "B": 9})).index.tolist() == ["B", "A"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b", "not GeoJSON"),
        ("[1]", "not a GeoJSON FeatureCollection"),
        (json.dumps({"type": "Topology"}), "is TopoJSON"),
        (json.dumps(collection()), "no polygons"),
        (json.dumps(collection(square(0, 0, name="X"))), "first shape has name='X'"),
        (None, "Cannot read the map"),
    ],
)
def test_a_bad_map_is_explained(tmp_path, content, message):
    if content:
        (tmp_path / "m.json").write_text(content)
    with pytest.raises(rtss.RtssError, match=message):
        region_map(panel_of(["A"]), ["A"], tmp_path / "m.json", None)


def test_the_plot_has_each_region_in_the_colour_of_its_trend():
    estimates = rtss.estimate(rtss.read_panel("example-weekly", only=["Coast", "Plains"]), disease="influenza", jobs=1)
    ax = estimates.plot_map(collection(square(0, 0, name="Plains"), square(1, 0, name="Coast")))
    colours = [to_hex(colour).upper() for colour in ax.collections[0].get_facecolor()]
    assert colours == [TREND_COLOURS["growing"], TREND_COLOURS["declining"]]
    with pytest.raises(rtss.OptionError, match="--map"):
        estimates.plot_map()


def test_codes_take_names_from_a_joined_file():
    codes = ["01001", "01003", "02001"]
    names = pd.DataFrame({"fips": codes, "county": ["Lake", "Pine", "Lake"], "state": ["Ohio", "Ohio", "Utah"]})
    assert list(region_names(panel_of(codes, names)).values()) == ["Lake, Ohio", "Pine, Ohio", "Lake, Utah"]
    assert region_names(panel_of(codes, state="Ohio")) == {}
    assert region_names(panel_of(["Lake", "Pine"], name=["x y", "y z"])) == {}


@pytest.mark.parametrize(
    ("file", "column", "word"),
    [
        ("flu_admissions", "value", "admissions"),
        ("cases_and_deaths", "value", "cases"),
        ("deaths", "Confirmed", "cases"),
        ("a", "cumulative_deaths", "deaths"),
        ("a", "new_ricoverati", "ricoverati"),
    ],
)
def test_counts_go_by_the_word_of_their_file(tmp_path, file, column, word):
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=4), "tests": 9, column: [3, 5, 6, 9]})
    table.to_csv(tmp_path / f"{file}.csv", index=False)
    assert count_word(rtss.read_panel(tmp_path / f"{file}.csv", cases=column, counts="cumulative")) == word
