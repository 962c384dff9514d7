"""A panel with its last counts corrected for late reports, for the models of Rt."""

from dataclasses import replace

import numpy as np

from rtss.epidemic.calendars import HolidaySpec
from rtss.epidemic.panel import Note, Panel, panel_days, region_numbers, without_counts

# A count with less than this share to come is complete. So is a zero with less than the second: models that take
# logs would read a hundredth of a case as a collapse.
_NEGLIGIBLE, _NEGLIGIBLE_FOR_ZERO = 0.002, 0.1


def with_nowcast(panel: Panel, holidays: HolidaySpec | None = None) -> Panel:
    """The panel with the expected eventual counts as its ``cases``.

    Its counts gain ``reported``, and ``nowcast_sd``: the sd of the log of the eventual count, 0 where that is known.
    Zeros that stand for a skipped release become missing. A panel without releases, or one that has its nowcast,
    is returned as it is.
    """
    if panel.releases is None or panel.releases.empty or "reported" in panel.counts:
        return panel
    # Most panels have no releases, and need not wait for scipy to load.
    from rtss.prediction.nowcasting.history import AGES, ReleaseHistory, as_dates
    from rtss.prediction.nowcasting.predictive import predictive_distributions

    history = ReleaseHistory(panel, holidays)
    nowcast = next(predictive_distributions(history, [history.today]))
    counts, reported = panel.counts, panel.counts["cases"].to_numpy(float)
    regions = region_numbers(panel)
    ages = history.today - panel_days(panel) + counts["covers"].to_numpy() - 1
    followed = (ages >= 0) & (ages < AGES) & (reported >= 0)
    published = nowcast.published[regions, ages.clip(0, AGES - 1)]
    rows = np.flatnonzero(followed & published)
    cells = regions[rows], ages[rows]

    mean, variance = nowcast.mean[0][cells], nowcast.variance[0][cells]
    released = regions[rows], (ages[rows] - nowcast.stale.min()).clip(0)
    still_open, share = (nowcast.delay.rise + nowcast.delay.fall)[released], nowcast.delay.share[released]
    # The nowcast leans on the trend, which a model must not count twice: it is worth no more than the cases now in.
    variance = np.maximum(variance, mean * (1 / share.clip(1e-4) - 1))
    is_open = (still_open > np.where(reported[rows] > 0, _NEGLIGIBLE, _NEGLIGIBLE_FOR_ZERO)) & (mean > 0)
    rows, mean, variance = rows[is_open], mean[is_open], variance[is_open]
    cases, sd = reported.copy(), np.zeros(len(counts))
    cases[rows], sd[rows] = mean * history.unit, np.sqrt(np.log1p(variance / mean**2))

    note = Note(f"The last counts are corrected for late reports, as known on {as_dates(history.today):%Y-%m-%d}.")
    notes = [*[note] * (nowcast.delay.oldest_seen > 0), *nowcast.notes(history.regions)]
    # Older rows may be unpublished too, in a region that has stopped.
    skipped = (ages >= 0) & ~np.isnan(reported) & np.where(followed, ~published, ages < nowcast.stale[regions])
    if skipped.any():
        first = counts.index[skipped][0]
        text = f"Counts that stand for a skipped release are read as missing (first: {first[0]}, {first[1]:%Y-%m-%d})."
        notes.append(Note(text))
    counts = without_counts(counts.assign(cases=cases, reported=reported, nowcast_sd=sd), skipped)
    return replace(panel, counts=counts, notes=(*panel.notes, *notes))
