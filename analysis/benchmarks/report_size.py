"""The size of the report of all US counties with a map, and the work that Chromium does to open it.

python -m analysis.benchmarks.report_size COUNTIES.geojson

The GeoJSON needs each county's FIPS code, as its id or as a property.
"""

import shutil
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import rtss
from analysis.locations import output, shared


def opening(page_file: Path) -> tuple[float, float]:
    """The seconds until the charts are drawn, by the clock and of the page's CPU."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})
        began = time.perf_counter()
        page.goto(page_file.as_uri())
        page.wait_for_selector("article figure svg")
        seconds = time.perf_counter() - began
        metrics = {metric["name"]: metric["value"] for metric in session.send("Performance.getMetrics")["metrics"]}
        return seconds, metrics["TaskDuration"]


if __name__ == "__main__":
    path = output("counties.html").resolve()
    counties = shared("data", "jhu_time_series_covid19_confirmed_US.csv")
    estimates = rtss.report(counties, path, map=sys.argv[1], disease="covid-19", holidays="US")
    print(f"{len(estimates.panel.regions):,} regions: {path.stat().st_size / 1e6:.1f} MB")
    print("Opens in {:.1f} s, with {:.1f} s of CPU".format(*opening(path)))
