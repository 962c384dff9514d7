"""A region that is the sum of the others, as a nation is of its states."""

import numpy as np

from rtss.epidemic.panel import Panel, region_numbers

# The share of a total by which it may differ from its parts: territories that only one side has, and missing reports.
_LARGEST_GAP = 0.05
_SAME_SIDE_SHARE = 0.9
_FEWEST_REPORTS = 6


def find_total(panel: Panel) -> str | None:
    """The region whose counts are plainly the sum of the others', or None.

    Its reports must be close to that sum, and closer than to any single region. Beyond rounding, the differences
    must nearly all have one sign, as they do when a part is left out. A region that merely happens to have half of
    the cases falls on both sides.
    """
    if panel.measure == "rate" or len(panel.regions) < 3:
        return None
    counts = panel.counts.get("reported", panel.counts["cases"]).to_numpy(float)
    regions, dates = region_numbers(panel), panel.counts.index.codes[1]
    cases = np.nan_to_num(counts)
    second, first = np.argsort(np.bincount(regions, cases))[-2:]
    total, runner_up, rest = (
        np.bincount(dates, cases * rows) for rows in (regions == first, regions == second, regions != first)
    )
    has_report = np.bincount(dates, (regions == first) & ~np.isnan(counts)) > 0
    compared = has_report & ((total != 0) | (rest != 0))
    gaps = (total - rest)[compared]
    limit = min(_LARGEST_GAP * total.sum(), np.abs(total - runner_up)[compared].sum())
    if len(gaps) < _FEWEST_REPORTS or np.abs(gaps).sum() >= limit:
        return None
    # Two standard deviations of a sum of rounding errors, in the unit to which the counts seem rounded.
    rounding = 2 * np.gcd.reduce(cases.round().astype(np.int64)) * np.sqrt(len(panel.regions) / 12)
    same_side = max(np.mean(gaps >= -rounding), np.mean(gaps <= rounding))
    return panel.regions[first] if same_side >= _SAME_SIDE_SHARE else None
