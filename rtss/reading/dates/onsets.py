"""Dates for the cases of a line list that have only a report date."""

import numpy as np

from rtss.reading.table.log import counted
from rtss.reading.table.table import Table
from rtss.runtime.arrays import Floats

# A case takes its delay from so many of those that were reported last before it; and no fewer will do in all.
_DONORS, _FEWEST_DONORS = 100, 10
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def imputed_dates(table: Table, name: str, days: Floats, reports: Floats) -> Floats | None:
    """For each row with a report and no date, its report less the delay of a case that was reported about then.

    Looking back from a report, delays are shorter while an epidemic grows, and the cases of the same days share that.
    Successive cases take quantiles of those delays that are spread evenly, so nothing is drawn at random.
    """
    lacking = np.flatnonzero(~table.filled(name) & ~np.isnan(reports))
    donors = np.flatnonzero(reports >= days)
    if not len(lacking) or len(donors) < _FEWEST_DONORS or not (np.diff(np.unique(days[donors])) % 7).any():
        return None
    lacking, donors = (rows[np.argsort(reports[rows], kind="stable")] for rows in (lacking, donors))
    delays, reported = (reports - days)[donors], reports[donors]
    levels, imputed = (0.5 + _GOLDEN_RATIO * np.arange(len(lacking))) % 1, np.full(len(table), np.nan)
    for day in np.unique(reports[lacking]):
        stop = max(int(np.searchsorted(reported, day, "right")), _FEWEST_DONORS)
        # Whole days, so that the order of a day's rows does not matter.
        pool = np.sort(delays[np.searchsorted(reported, reported[max(stop - _DONORS, 0)]) : stop])
        own = slice(*np.searchsorted(reports[lacking], [day, day + 1]))
        imputed[lacking[own]] = day - pool[(levels[own] * len(pool)).astype(int)]
    text = (
        f"No date in {name!r} for {counted(len(lacking), 'case')} ({len(lacking) / len(table):.0%}). Each is dated by "
        "its report, less the delay of a case that was reported about then."
    )
    if len(lacking) > len(donors):
        table.log.warn(f"{text} Since they are most, the dates of the reports may serve better as --date.")
    else:
        table.log.note(text)
    return imputed
