"""What each region's reports are like, as the default model reads them: their rhythm, gaps, outliers and backlogs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtss.epidemic.flags import flag_finder
from rtss.epidemic.panel import Panel, region_days
from rtss.models.renewal.estimation import estimate
from rtss.models.renewal.fitting import posterior
from rtss.models.renewal.flags import FLAG_TEXTS, flag_codes
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import read_reports
from rtss.models.renewal.region import Region, assemble
from rtss.prediction.nowcasting.panels import with_nowcast
from rtss.runtime.arrays import Integers
from rtss.runtime.parallel import Progress, Run, map_regions

_RECENT_DAYS = 28
# The model reads regions until it has read so many days, which takes a few seconds.
_MOST_DAYS_READ = 70_000


class Overview(NamedTuple):
    """A row for each region; the flags by day of those that the model has read; and why it failed on any."""

    table: pd.DataFrame
    flags: dict[str, pd.Series]
    failures: dict[str, str]


def overview(panel: Panel, regions: list[str], progress: Progress | None = None, **options: Any) -> Overview:
    """Of some regions, on the days of their samples. ``options`` are the renewal model's."""
    assembled = assemble(with_nowcast(panel, options.get("holidays")), options)
    before = np.cumsum([0, *(assembled.regions[name].days for name in regions[:-1])])
    chosen = {name: assembled.regions[name] for name in regions[: (before < _MOST_DAYS_READ).sum()]}
    read, failures = map_regions(
        partial(_as_read, assembled.options), chosen, Run(progress=progress), threads=True, forks=True
    )
    describe, rows = _of_rates if panel.measure == "rate" else _of_counts, []
    for region in regions:
        days = region_days(panel, region).query("in_sample")
        first, last = days.index[[0, -1]].strftime("%Y-%m-%d") if len(days) else ("", "")
        own = read[region] if region in read else _as_reported(days)
        counts = _flagged_days(own["flag"]) if region in read else dict.fromkeys(_flagged_days(own["flag"]), np.nan)
        rows.append({"region": region, "first": first, "last": last, **describe(days["cases"], own), **counts})
    return Overview(pd.DataFrame(rows), {region: own["flag"] for region, own in read.items()}, failures)


def _as_read(options: RenewalOptions, region: Region) -> pd.DataFrame:
    """By day: the flags of the Rt table, and the days that the day's report covers once silences are added to it."""
    reading = read_reports(region, options)
    mixture = posterior(reading, estimate(reading).params)
    flags = FLAG_TEXTS[flag_codes(reading, mixture.rivals[0].model, mixture.log_rt.variance)]
    covers, reported = (
        reading.point.epidemic.to_region(reading.prepared.readings[0].covers, 1),
        region.columns[0].covers,
    )
    days = pd.DataFrame({"flag": flags, "covers": np.where(covers == 1, reported, covers)}, region.dates)
    return days.iloc[region.history :]


def _as_reported(days: pd.DataFrame) -> pd.DataFrame:
    return days[["covers"]].assign(flag=np.where(days["cases"].isna() & (days["covers"] > 0), "missing", ""))


def _flagged_days(flags: pd.Series) -> dict[str, int]:
    has = flag_finder(flags)
    return {"backlogs": has("backlog").sum(), "outliers": has("outlier").sum(), "awaited": has("awaited").sum()}


def _of_rates(values: pd.Series, _: pd.DataFrame) -> dict[str, Any]:
    steps = np.diff(np.flatnonzero(values.notna()))
    rhythm = _interval(steps) if len(steps) else ""
    return {"values": values.count(), "rhythm": rhythm, "median": values.dropna().median(), "highest": values.max()}


def _of_counts(cases: pd.Series, read: pd.DataFrame) -> dict[str, Any]:
    covers, has = read["covers"].to_numpy(np.int64), flag_finder(read["flag"])
    return {
        "cases": cases.sum(),
        "rhythm": _rhythm(covers, (covers > 0) & ~has("missing", "awaited")),
        "missing": has("missing").sum(),
        "later": (covers == 0).sum(),
        "corrections": (cases < 0).sum(),
    }


def _rhythm(covers: Integers, reported: np.ndarray) -> str:
    """The usual interval between reports, and that of the last weeks if it has changed."""
    days = np.flatnonzero(reported)
    if not len(days):
        return "no counts"
    usual, recent = _interval(covers[days]), _interval(covers[days[days > days[-1] - _RECENT_DAYS]])
    return usual if usual == recent else f"{usual}, lately {recent}"


def _interval(spans: Integers) -> str:
    typical = np.median(np.repeat(spans, spans))
    if typical >= 6:
        usual = {7: "weekly", 14: "fortnightly", 30: "monthly"}
        return next((word for days, word in usual.items() if abs(typical - days) <= 1), "less than weekly")
    return "a few days a week" if typical > 1 else "daily" if spans.mean() < 1.12 else "most days"
