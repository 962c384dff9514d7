"""Releases in, the eventual counts out."""

import warnings
from typing import Any

from rtss.api.estimation import to_panel
from rtss.epidemic.calendars import HolidaySpec
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel
from rtss.epidemic.totals import Hierarchy, find_hierarchy
from rtss.errors import DataWarning
from rtss.prediction.nowcasting.results import Nowcast, make_nowcast
from rtss.prediction.nowcasting.sums import nowcast_with_sums
from rtss.prediction.quantiles import Quantiles, quantile_levels


def nowcast(
    data: Any,
    *,
    back: int = 28,
    as_of: Any = None,
    quantiles: Quantiles = None,
    holidays: HolidaySpec | None = None,
    total: str | None = None,
    within: str | None = None,
) -> Nowcast:
    """Give quantiles of the counts that will eventually be reported for the last dates.

    The reporting delay, and the size of the errors, are learned from the panel's own releases.

    Parameters
    ----------
    data
        A ``Panel`` that was read with ``report_date``.
    back
        The nowcast is of the as-of day and this many days before it.
    as_of
        Use only what was known on this day; by default all. ``"A..B"`` or a pair of dates gives each day in turn.
    quantiles
        The levels, or ``"hub"`` for the forecast hubs' 23. By default nine, from 0.025 to 0.975.
    holidays
        A country (``"US"``), a part of one (``"DE-BY"``), or a file of dates on which reports are held back.
    total, within
        The name of the sum of all regions, and the column of their larger areas. These get nowcasts whose expected
        counts are the sums of their parts'.

    Returns
    -------
    Nowcast
        With ``to_frame``, ``summary``, ``delay`` and ``plot``.

    Examples
    --------
    >>> import rtss
    >>> panel = rtss.read_panel("example-releases", report_date="report_date")
    >>> last = rtss.nowcast(panel).summary()
    >>> bool((last["expected"] > last["reported"]).all())
    True
    """

    def of(panel: Panel, levels: Floats) -> Nowcast:
        return make_nowcast(panel, as_of, back, levels, holidays)

    panel, levels = to_panel(data), quantile_levels(quantiles)
    hierarchy = Hierarchy() if total is None and within is None else find_hierarchy(panel, total, within)
    result = nowcast_with_sums(of, panel, hierarchy, levels) if hierarchy.sums else of(panel, levels)
    for note in result.notes:
        if note.warning:
            warnings.warn(note.text, DataWarning, stacklevel=2)
    return result
