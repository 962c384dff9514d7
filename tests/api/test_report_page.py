"""The report, in headless Chromium."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.api import report_parts
from rtss.api.previous_run import previous_standings, read_previous
from rtss.epidemic.delays import as_generation_time
from rtss.epidemic.panel import Note
from rtss.epidemic.simulation import example, weekly_example
from rtss.output.report_regions import RegionPart
from rtss.output.report_text import Wording, for_reader
from rtss.policy.regression import credible_fit
from tests.output.test_maps import collection, square

pytestmark = pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
HOSTILE = [
    "</script><script>window.broken=1</script>",
    '<img src=x onerror="window.broken=1">',
    '=HYPERLINK("a","b")',
    "Zürich & {{ 7*7 }} $x^$ <!--",
    "W" * 150,
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Open a page offline; afterwards, it must have raised no error and asked for nothing."""
    context, faults = browser.new_context(offline=True, has_touch=True), []

    def open_page(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 720})
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("article figure svg")
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    table = example().rename(columns={"mask_mandate": "<b>masks</b>"})
    table["region"] = table["region"].replace(dict(zip(table["region"].unique(), HOSTILE, strict=False)))
    empty = table.query("region == 'Rowan'").assign(region="<i>none</i>", cases=0)
    path = tmp_path_factory.mktemp("report") / "report.html"
    estimates = rtss.report(pd.concat([table, empty]), path, title="<u>A</u>", policies=["<b>masks</b>"])
    return path, estimates


def names(page):
    return page.locator("#table tbody a").all_text_contents()


def section(page, name):
    return page.locator("article").filter(has=page.locator("h3", has_text=name))


def cells(page, name):
    return [
        text.replace("\xa0", " ")
        for text in page.locator("#table tr", has_text=name).locator("th, td").all_text_contents()
    ]


def focused(page):
    return page.evaluate("document.activeElement.textContent")


def wait_for_focus(page, name):
    """Until a region's heading has the focus, and is in sight below the bar."""
    heading = page.locator("h3:focus", has_text=name)
    heading.wait_for()
    assert page.locator("nav").bounding_box()["height"] <= heading.bounding_box()["y"] < 600


def downloaded(page, button):
    with page.expect_download() as started:
        page.press(button, "Enter")
    return pd.read_csv(started.value.path())


def test_users_text_stays_text(hostile, visit):
    path, estimates = hostile
    page = visit(path)
    assert page.evaluate("window.broken") is None
    assert set(names(page)) == set(estimates.panel.regions)
    assert set(HOSTILE) <= set(names(page))
    assert page.locator("h1").text_content() == "<u>A</u>"
    assert "<i>none</i>" in names(page)
    assert "<b>masks</b>" in page.locator("#policies table").last.text_content()
    assert page.locator("#policies h3").text_content() == "<b>masks</b>"
    assert page.locator("article svg").count() == 3 * len(estimates) + 1
    assert "NaN" not in page.locator("#sections").inner_html()
    assert "Simulated" in page.locator(".banner").text_content()


def test_a_policy_has_a_sentence_its_failed_checks_and_an_event_study_in_rt(hostile, visit):
    page, name = visit(hostile[0], 360), "<b>masks</b>"
    fit = credible_fit(hostile[1].panel, policies=[name], generation_time=as_generation_time(None))
    said = page.locator("#policies .effect").text_content()
    numbers = [float(text.replace("−", "-")) for text in re.findall(r"[+−]\d\.\d+", said)]
    np.testing.assert_allclose(numbers, fit.effects_on_r().loc[name, ["estimate", "lower", "upper"]], atol=0.005)
    assert "95% range" in said
    assert f"{name} (delay" in page.locator("#cautions li:has(a[href='#policies'])").text_content()
    failed = page.locator("#policies .caution").inner_text()
    assert "Delay check failed" in failed and "--" not in failed
    figure, first_week = page.locator("#policies figure"), fit.event_study(name).effects_on_r().loc["days 0 to 6"]
    assert f"Days 0 to 6: {first_week['estimate']:+.2f}".replace("-", "−") in figure.locator(".readout").text_content()
    assert figure.locator("svg text").first.bounding_box()["height"] >= 12


def test_search_and_sort(hostile, visit):
    path, estimates = hostile
    page = visit(path)
    first, heading = names(page), page.get_by_role("button", name="Rt", exact=True)
    for sign in (-1, 1):
        heading.click()
        *fitted, unfitted = names(page)
        assert (sign * estimates.standings().loc[fitted, "rt"].round(2)).is_monotonic_increasing
        assert unfitted == "<i>none</i>"
    heading.click()
    assert names(page) == first
    page.fill("#search", "zurich")
    assert names(page) == [HOSTILE[3]]
    page.wait_for_selector("article:only-child")


def test_download_is_the_table(hostile, visit):
    path, estimates = hostile
    page = visit(path)
    table, expected = downloaded(page, "#download"), estimates.to_frame()
    assert list(table) == list(expected)
    assert f"'{HOSTILE[2]}" in set(table["region"])
    table = table.assign(region=table["region"].str.removeprefix("'"), date=pd.to_datetime(table["date"]))
    both = expected.merge(table, on=["region", "date"], suffixes=("", "_page"))
    assert len(both) == len(expected)
    for column in ("rt", "rt_filtered_upper", "prob_growing", "cases"):
        np.testing.assert_allclose(both[f"{column}_page"], both[column], atol=5.1e-4)
    assert both["flag"].tolist() == both["flag_page"].fillna("").tolist()


def test_fits_a_phone(hostile, visit):
    page = visit(hostile[0], 360)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_many_regions_are_drawn_a_few_at_a_time(tmp_path, visit):
    rtss.report(rtss.simulate({f"R{n:02}": np.full(30, 0.8 + n / 200) for n in range(70)}), tmp_path / "many.html")
    page = visit(tmp_path / "many.html")
    assert page.locator("article").count() == 60
    page.press("#more", "Enter")
    assert len(names(page)) == 70
    assert focused(page) == names(page)[60]
    last = names(page)[-1]
    page.goto(f"{page.url}#region={last}")
    page.reload()
    wait_for_focus(page, last)
    page.get_by_role("link", name="Back to the table").last.click()
    page.wait_for_selector("#table tr:last-child a:focus")
    assert focused(page) == last
    page.fill("#search", "R00")
    page.wait_for_selector("article:only-child svg")


def test_the_page_leads_with_the_default_generation_time_and_the_warnings(tmp_path, visit):
    notes = (
        Note("A remark that says warning."),
        Note("Doubt <b>all</b>. Give --some-flag.", warning=True),
        *(Note("Doubt these.", region, warning=True) for region in ("Coast", "Plains")),
    )
    panel = rtss.read_panel("example-weekly", only=["Coast", "Delta", "Plains"])
    rtss.report(replace(panel, notes=notes), tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    default, *doubts = page.locator("header #cautions li").all_text_contents()
    assert "COVID-19" in default and "--disease" not in default
    assert "--disease" in page.locator("#author").text_content()
    assert doubts == ["Doubt <b>all</b>.", "Plains, Coast: Doubt these."]
    assert page.locator("tr:has(.care) a").all_text_contents() == ["Plains", "Coast"]
    assert [section(page, name).locator(".caution").text_content() for name in ("Coast", "Delta")] == [
        "Doubt these.",
        "",
    ]


def test_weekly_counts_are_shown_by_week_with_their_trend_and_nowcast(tmp_path, visit):
    panel = rtss.read_panel("example-releases")
    estimates = rtss.report(panel, tmp_path / "r.html", disease="influenza")
    page = visit(tmp_path / "r.html")
    assert page.locator("#cautions").count() == 0
    trends = [text[2:].lower() for text in page.locator("#table .trend").all_text_contents()]
    assert trends == estimates.standings().loc[names(page), "trend"].tolist()
    chart = page.locator("article .fit").first
    assert chart.locator("figcaption").text_content().startswith("Cases a week")
    assert "".join(bars.get_attribute("d") for bars in chart.locator(".bars").all()).count("M") == 20
    assert chart.locator(".nowcast").get_attribute("d").count("M") >= 2
    assert "nowcast" in page.locator("#assumptions").text_content()


def test_a_tiny_rate_keeps_its_digits_and_is_not_called_cases(tmp_path, visit):
    table = weekly_example().query("region == 'Delta'").eval("visit_share = 1e-6 * visit_share")
    rtss.report(rtss.read_panel(table, cases="visit_share", measure="rate"), tmp_path / "r.html", disease="influenza")
    page = visit(tmp_path / "r.html")
    assert "cases" not in page.locator("article").text_content().lower()
    assert "The data are a rate" in page.locator("#assumptions").text_content()
    np.testing.assert_allclose(downloaded(page, "#download")["cases"].dropna(), table["visit_share"], rtol=1e-4)


def test_command_writes_a_page_with_no_outside_address(cli, tmp_path):
    assert cli("report", "example", "--only", "Elm", "-o", tmp_path / "r.html").code == 0
    text = (tmp_path / "r.html").read_text(encoding="utf-8").replace("http://www.w3.org/2000/svg", "")
    assert "Elm" in text
    assert "http:" not in text
    assert "https:" not in text


LINES_OF_THE_FIRST_WORD = """links => links.map(({ firstChild: text }) => {
  const word = new Range();
  word.setStart(text, 0);
  word.setEnd(text, text.data.indexOf(" "));
  return word.getClientRects().length;
})"""
RISING, WEEKS = "Northumberland, Pennsylvania", pd.date_range("2024-01-06", periods=20, freq="7D", name="date")


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """A weekly job, with a total, a map, last week's table, and a region for each thing that can go wrong."""
    folder, growth = tmp_path_factory.mktemp("week"), 1.2 ** np.arange(20)
    parts = {
        RISING: 10 * growth,
        "Falling": 200 * growth[::-1],
        "Turning": [*[300, 420, 560, 600, 480, 340, 280, 330] * 2, 380, 350, 350, 550],
        "Sparse": [4, 6] * 7 + [5, 3, 5, 3, 0, 4],
        "Stopped": [*20 * growth[:14], *[np.nan] * 6],
        "Late": [*[500] * 19, 90],
        "Over": [3, 2, 1, 2] + [0] * 16,
        "Newcomer": [0] * 19 + [3],
    }
    wide = pd.DataFrame(parts, WEEKS).round()
    table = wide.assign(Nation=wide.sum(axis=1)).reset_index().melt("date", var_name="region").dropna()
    table.to_csv(folder / "flu_admissions.csv", index=False)
    panel = rtss.read_panel(folder / "flu_admissions.csv", counts="new")
    earlier = rtss.estimate(panel.select(end=WEEKS[-2]), disease="influenza", jobs=1)
    earlier.to_csv(folder / "earlier.csv")
    shapes = collection(*(square(at % 4, at // 4, name=name) for at, name in enumerate(parts) if name != "Sparse"))
    (folder / "map.json").write_text(json.dumps(shapes))
    given = {"map": folder / "map.json", "previous": folder / "earlier.csv"}
    estimates = rtss.report(panel, folder / "r.html", disease="influenza", jobs=1, **given)
    return SimpleNamespace(path=folder / "r.html", estimates=estimates, earlier=earlier, wide=wide)


def test_what_matters_now_is_first_and_the_rest_is_not_counted(week, visit):
    page = visit(week.path)
    assert names(page) == ["Turning", RISING, "Late", "Falling", "Sparse", "Newcomer", "Stopped", "Over"]
    assert page.locator("#headline a").text_content() == "Nation"
    assert page.locator("#counts b").all_text_contents() == ["6", "2", "1", "1"]
    assert cells(page, "Stopped")[0] == "Stopped to 6 Apr 2024"
    for name, trend in {"Stopped": "Stale data", "Over": "No recent admissions", "Late": "Not estimated"}.items():
        row = cells(page, name)
        assert trend in row[1] and row[6:8] == ["", ""]
    assert cells(page, "Late")[0] == "Late incomplete"
    for name in ("Late", "Stopped"):
        assert cells(page, name)[5] == "" and section(page, name).locator(".forecast").is_hidden()
    assert cells(page, "Newcomer")[2:5:2] == ["3", "18 May 2024"]
    assert page.locator("#map").bounding_box()["y"] < 300
    for part in ("header", "#standings", "#regions"):
        assert not re.search(r"--[a-z]|\b[Cc]ases\b", page.locator(part).inner_text())
    assert "SHA-256 of the data" in page.locator("#record").text_content()


def test_the_numbers_are_those_of_the_tables(week, visit):
    page, table, forecast = visit(week.path), week.estimates.standings(), week.estimates.forecast()
    for name in (RISING, "Falling", "Turning"):
        row, before = table.loc[name], week.earlier.standings().loc[name, "rt"]
        ahead = forecast.fan(name).loc[WEEKS[-1] + pd.Timedelta(days=7)]
        _, _, recent, _, _, next_week, rt, _, change = cells(page, name)
        assert recent == f"{week.wide[name].iloc[-2:].sum():,.0f}" == f"{row.recent_cases:,.0f}"
        assert next_week == f"{ahead[0.5]:,.0f} {ahead[0.05]:,.0f}–{ahead[0.95]:,.0f}"
        assert rt == f"{row.rt:.2f} {row.lower_90:.2f}–{row.upper_90:.2f}"
        assert change == f"{round(row.rt, 2) - round(before, 2):+.2f} from {before:.2f}"
    assert "Newly growing: Turning." in page.locator("#news").text_content()
    given = downloaded(page, "#download-forecast").astype({"date": "M8[ns]"})
    both = given.merge(forecast.to_frame(), on=["region", "date", "target", "quantile"])
    assert len(both) == len(given) > 0
    np.testing.assert_array_equal(both["value_x"], both["value_y"])
    explained = downloaded(page, "#download-columns").groupby("file")["column"].agg(list)
    assert explained.to_dict() == {"forecast.csv": list(given), "rt.csv": list(week.estimates.to_frame())}


@pytest.mark.parametrize("kind", [".fit", ".forecast"])
def test_charts_draw_and_read_out_what_was_reported(week, visit, kind):
    page = visit(week.path, 360)
    figure = section(page, "Sparse").locator(kind)
    chart, readout = figure.locator("svg"), figure.locator(".readout")
    bars = np.array(re.findall(r"M([\d.]+),([\d.]+)V([\d.]+)", figure.locator(".usual").get_attribute("d")), float)
    heights = bars[-4:, 2] - bars[-4:, 1]
    np.testing.assert_allclose(4 * heights / heights[-1], [5, 3, 0, 4], atol=0.02)
    chart.focus()
    for _ in range(1 if kind == ".fit" else 2):
        page.keyboard.press("ArrowLeft")
    assert "11 May 2024: 0 reported" in readout.text_content()
    chart.tap(position={"x": bars[-3, 0], "y": 50})
    assert "4 May 2024: 3 reported" in readout.text_content()
    chart.hover(position={"x": bars[-4, 0], "y": 50})
    assert "27 Apr 2024: 5 reported" in readout.text_content()


@pytest.mark.parametrize("width", [1280, 360])
def test_finding_a_region_and_the_way_back_by_keyboard(week, visit, width):
    page = visit(week.path, width)
    assert page.get_by_role("link", name=RISING).evaluate_all(LINES_OF_THE_FIRST_WORD) == [1, 1, 1]
    page.focus("#search")
    page.keyboard.type("northumberland county penn")
    assert names(page) == [RISING]
    page.keyboard.press("Enter")
    wait_for_focus(page, RISING)
    page.reload()
    wait_for_focus(page, RISING)
    assert page.locator("#period").bounding_box()["y"] >= 0
    page.keyboard.press("Tab")
    page.keyboard.press("Home")
    assert page.input_value("#period") == "56"
    assert section(page, "Falling").locator(".fit .usual").get_attribute("d").count("M") == 8
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector("#table a:focus")
    assert focused(page) == RISING


def test_the_map_leads_to_a_region_and_names_those_that_it_lacks(week, visit):
    page = visit(week.path)
    assert page.locator("#unplaced summary").text_content() == "Not on the map: Sparse"
    falling = page.locator("#table tr", has_text="Falling").get_attribute("data-at")
    page.click(f"#map [data-to='{falling}']")
    wait_for_focus(page, "Falling")
    page.go_back()
    page.wait_for_selector("#map svg:focus")
    page.keyboard.press("Home")
    assert page.locator("#map .readout").text_content() == "Turning: growing; admissions, last 2 weeks: 900"
    page.keyboard.press("Enter")
    wait_for_focus(page, "Turning")


def test_areas_dots_severity_and_names_on_a_page_with_little_room(tmp_path, visit, monkeypatch):
    table = example().query("region in ['Alder', 'Birch', 'Elm']").assign(name=lambda rows: rows["region"])
    table = table.assign(region=table["name"].map({"Alder": "01", "Birch": "02", "Elm": "03"}), lon=8)
    estimates = rtss.estimate(rtss.read_panel(table.assign(lat=table["region"].astype(int)), region="region"), jobs=1)
    with_ratio = estimates.rt().assign(deaths_ratio=0.021, deaths_ratio_lower=0.015, deaths_ratio_upper=0.03)
    estimates.options["coordinates"] = "lat,lon"
    monkeypatch.setattr(estimates, "rt", lambda by: with_ratio)
    monkeypatch.setattr(rtss.Estimates, "areas", ["03"], raising=False)
    monkeypatch.setattr(report_parts, "_MOST_IN_FULL", 100)
    monkeypatch.setattr(report_parts, "_MOST_DAYS", 300)
    monkeypatch.setattr("rtss.api.report_page.estimate_to_forecast", lambda *_, **__: estimates)
    rtss.report(estimates.panel, tmp_path / "r.html")
    page = visit(tmp_path / "r.html")
    assert sorted(names(page)) == ["Alder", "Birch"]
    assert page.locator("#areas tbody th").text_content() == "Elm 03"
    assert page.locator("#map [data-to]").count() == 2
    assert section(page, "Elm").locator(".ratio .readout").text_content().endswith("2.1% (90% range 1.5% to 3%)")
    assert "last 100 days" in page.locator("#downloads").text_content()
    kept = downloaded(page, "#download")
    np.testing.assert_allclose(kept["rt"], with_ratio.groupby("region").tail(100)["rt"], atol=0.0051)


def test_a_scenario_stands_beside_the_forecast_without_it_and_is_explained(tmp_path, visit):
    file, given = Path(__file__).parents[1] / "cases" / "future_policy.csv", {"fix": {"closure": -0.7}}
    forecast = rtss.report(file, tmp_path / "r.html", policies="closure", **given).forecast()
    page = visit(tmp_path / "r.html", 360)
    with_it, without = (f"{fan[0.5].iloc[-1]:,.0f}" for fan in (forecast.fan("all"), forecast.without("all")))
    said = page.locator("#headline").text_content().replace("\xa0", " ")
    assert "closure comes into force on 13 Mar 2024" in said and f"would have {without} cases" in said
    assert "Rt is above 1, yet the forecast for next week is lower" in said
    assert len({figure.bounding_box()["y"] for figure in page.locator("#headline dd").all()}) == 1
    page.locator(".forecast svg").press("End")
    assert f"{with_it}, or {without} without" in page.locator(".forecast .readout").text_content()
    assert set(downloaded(page, "#download-forecast")["target"]) == {"weekly_cases", "weekly_cases_without"}
    with pytest.raises(rtss.OptionError, match="Give each a --fix"):
        rtss.report(file, tmp_path / "r.html", policies=["closure", "2024-02-01"], **given)


def test_the_regressions_effect_makes_a_scenario(tmp_path, visit):
    panel = rtss.read_panel("example")
    last_start = panel.columns["mask_mandate"].groupby("region").max().nlargest(1)
    panel = panel.select(end=last_start.iloc[0] - pd.Timedelta(days=3))
    rtss.report(panel, tmp_path / "r.html", policies="mask_mandate", jobs=1)
    own = section(visit(tmp_path / "r.html"), last_start.index[0])
    assert "mask_mandate comes into force" in own.locator(".sentence").text_content()
    assert own.locator(".forecast .dots.without").get_attribute("d").count("M") == 2


def test_variants_have_their_shares_and_ratios(tmp_path, visit):
    dates, name = pd.date_range("2024-01-01", periods=70, name="date"), HOSTILE[1]
    new = np.random.default_rng(0).binomial(100, 1 / (1 + np.exp(4 - 0.07 * np.arange(70))))
    counts = pd.DataFrame({"old": 100 - new, name: new}, dates).reset_index().melt("date", var_name="lineage")
    cases, given = pd.Series(100.0, dates[:60]), {"variant": "lineage", "disease": "covid-19"}
    rtss.report(cases, tmp_path / "r.html", sequences=counts, **given)
    page, fit = visit(tmp_path / "r.html", 360), rtss.variants(counts, end=dates[59], **given)
    row, share = fit.parameter_table().loc[name], fit.shares()["share"].xs(name, level="variant").iloc[-1]
    shown = page.locator("#variants tr", has_text=name).locator("td").all_text_contents()
    assert shown[0].startswith(f"{share:.0%} ")
    assert shown[1] == "{estimate:.2f} {lower:.2f} to {upper:.2f}".format(**row)
    assert f"{name} ({share:.0%}" in page.locator("header #gaining").text_content()
    assert f"{name} {share:.0%}" in page.locator("#shares .readout").text_content()
    assert page.evaluate("[window.broken, document.documentElement.scrollWidth]") == [None, 360]
    with pytest.raises(rtss.OptionError, match="both --sequences"):
        rtss.report(cases, tmp_path / "r.html", sequences=counts)


def test_severity_has_a_chart_a_panel_and_a_forecast(tmp_path, visit):
    estimates = rtss.report(rtss.read_panel("example", only="Alder"), tmp_path / "r.html", deaths="deaths")
    page, last = visit(tmp_path / "r.html"), estimates.rt().iloc[-1]
    shown = re.findall(r"([\d.]+)%", page.locator(".ratio .readout").text_content().replace("90% range", ""))
    np.testing.assert_allclose(np.array(shown, float), 100 * last.filter(like="deaths_ratio").astype(float), rtol=0.01)
    median = estimates.forecast().fan("Alder", "weekly_deaths")[0.5].iloc[6]
    assert f"deaths in 7 days is {median:,.0f} (90% range" in page.locator(".sentence").text_content()
    panel = next(ax for ax in estimates.plot().axes if "deaths over cases" in ax.get_title("left"))
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), estimates.rt()["deaths_ratio"])


def test_a_large_report_that_rt_discounts_is_named():
    dates, wording = pd.date_range("2024-01-01", periods=20), Wording("cases", False, 1, 14, "week")
    table = pd.DataFrame({"cases": [1.0] * 15 + [32, 0, 0, 0, 0], "flag": [""] * 15 + ["outlier"] + [""] * 4}, dates)
    part = RegionPart(SimpleNamespace(trend="declining", flag=""), "A", wording, table["cases"], table)
    assert part.marks == ["unusual report"] and "The report of 32 on 16" in part.caveat


@pytest.mark.parametrize("extension", ["csv", "tsv", "json", "xlsx", "parquet"])
def test_an_earlier_run_is_read_in_any_format(week, tmp_path, extension):
    week.earlier.to_file(tmp_path / f"rt.{extension}")
    table = read_previous(tmp_path / f"rt.{extension}", week.estimates.panel.regions, WEEKS[-1])
    expected = week.earlier.standings()["trend"].to_dict()
    assert previous_standings(table, 14, False)["trend"].to_dict() == expected


def test_a_wrong_earlier_run_is_refused(week):
    table = week.estimates.to_frame()
    for wrong, message in [
        (table, "earlier of the two"),
        (table.drop(columns="rt"), "lacks 'rt'"),
        (table.assign(region="x"), "none of today's regions"),
        (table.assign(rt="x"), "dates or numbers"),
    ]:
        with pytest.raises(rtss.DataError, match=message):
            read_previous(wrong, week.estimates.regions, WEEKS[-2])


def test_command_draws_the_map_and_takes_earlier_standings(week, cli, tmp_path):
    file, given = week.path.with_name("flu_admissions.csv"), ["--counts", "new", "--only", "Falling", "--only", "Over"]
    assert cli("estimate", file, *given, "--standings", "-o", tmp_path / "s.csv").code == 0
    more = ["--map", file.with_name("map.json"), "--previous", tmp_path / "s.csv", "--plot", tmp_path / "map.svg"]
    assert cli("report", file, *given, *more, "-o", tmp_path / "r.html").code == 0
    assert "no recent cases" in (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert "SHA-256 of map.json" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("note", "text"),
    [
        ("It is low. Give --report-date. It may rise.", "It is low. It may rise."),
        ("Dates end weeks; --weeks starting reads the start.", "Dates end weeks."),
        ("No --policy-lag was given; so beware.", "No policy lag was given; so beware."),
    ],
)
def test_advice_on_options_is_kept_from_the_reader(note, text):
    assert for_reader(note) == text


def test_the_measles_page_opens_with_the_counties_that_have_cases(shared, tmp_path, visit):
    only = ["Central Region, Virginia", "Montgomery, Texas", "Hudspeth, Texas", "Lancaster, Pennsylvania"]
    panel = rtss.read_panel(shared / "data/jhu_measles_counties.csv", only=only)
    rtss.report(panel, tmp_path / "r.html", disease="measles", jobs=1)
    page = visit(tmp_path / "r.html", 360)
    assert names(page)[-2:] == ["Montgomery, Texas", "Hudspeth, Texas"]
    assert "Central Region, Virginia (48)" in page.locator("#news").text_content()
    assert page.locator("#news a").last.bounding_box()["y"] < 700
    assert page.locator("#table tr", has_text="Montgomery").locator("svg").count() == 1
    figure = section(page, "Central Region").locator(".fit")
    for key in ["PageUp"] + ["ArrowLeft"] * 3:
        figure.locator("svg").press(key)
    assert figure.locator(".readout").text_content().startswith("9 Jul 2026: 32 reported")
