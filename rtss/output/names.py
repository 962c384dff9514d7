"""What a file calls its counts, and what else it calls its regions."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from rtss.epidemic.panel import ONLY_REGION, Panel, region_days, region_numbers, region_slice
from rtss.reading.table.vocabulary import says, says_only

_EVENTS = "admissions|hospitali[sz]ations|deaths|visits|consultations|detections|notifications|infections|cases"
_BOOKKEEPING = r"\b(new|cum|cumulative|total|daily|weekly|monthly|n|num|number|no|of|count|counts)\b"
_CODE = re.compile(r"[A-Z]{2,3}|[A-Za-z]{0,5}[-_.]?\d[\w.-]*|[A-Z]{2}-[A-Z]{1,3}")


def count_word(panel: Panel) -> str:
    """The file's own word for what it counts: that of the column, or if that is only "value", of the file's name."""
    column, is_rate = _count_column(panel), panel.measure == "rate"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_.]+", " ", column).lower().strip()
    is_bare = not column or says_only(column, "amount", "new", "cumulative", "total")
    if is_rate:
        return "rate" if is_bare or words == "cases" else words
    events = set(re.findall(_EVENTS, Path(panel.source).stem.lower() if is_bare else words))
    if len(events) == 1:
        return events.pop()
    if is_bare or says(column, "cases", "positive", "local", "imported", "pathogen"):
        return "cases"
    return " ".join(re.sub(_BOOKKEEPING, "", words).split()) or "cases"


def _count_column(panel: Panel) -> str:
    """The column whose values, or their changes, are the counts of the largest region; empty if none is."""
    largest = panel.regions[np.bincount(region_numbers(panel), panel.counts["cases"].fillna(0)).argmax()]
    days = region_days(panel, largest)
    counts = days.get("reported", days["cases"]).to_numpy(float)
    reports = counts > 0
    for name, column in panel.columns.iloc[region_slice(panel, largest)].select_dtypes("number").items():
        values = column.astype(float)
        for new in (values, values.ffill().diff()):
            if reports.any() and np.isclose(new.to_numpy()[reports], counts[reports], atol=0).mean() > 0.5:
                return str(name)
    return ""


def name_list(names: Iterable[str], most: int = 8) -> str:
    """The first few names and how many more there are, parted by semicolons if they hold commas."""
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ("; " if any("," in name for name in every[:most]) else ", ").join(every[:most]) + more


def region_labels(panel: Panel) -> pd.DataFrame:
    """By region, as text, the columns that may name it or give its code."""
    labels = {}
    for name, column in panel.columns.items():
        is_code = column.dtype.kind in "iuf" and says(str(name), "place", "place code", "code")
        if is_code or column.dtype.kind in "OU":
            by_region = column.groupby(level="region", sort=False, observed=True)
            if by_region.nunique().max() == 1:
                labels[str(name)] = by_region.first().astype(object).map(label_text)
    return pd.DataFrame(labels, pd.Index(panel.regions)).fillna("")


def label_text(value: object) -> str:
    """A name, or a code that was read as a number, as text."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return str(value) if isinstance(value, str | int) else ""


def region_names(panel: Panel) -> dict[str, str]:
    """Names for regions that are codes, from the column that tells most of them apart.

    Where names repeat, as those of counties do, the column that then parts them best is added.
    """
    if panel.regions == [ONLY_REGION]:
        return {ONLY_REGION: "The epidemic"}
    if np.mean([bool(_CODE.fullmatch(region)) for region in panel.regions]) < 0.5:
        return {}
    labels = region_labels(panel)
    places = [name for name in labels if says(name, "place") or re.search("name|label|^nom", name, re.IGNORECASE)]
    names = [name for name in places if labels[name].str.fullmatch(_CODE.pattern + "|").mean() < 0.5]
    if not names:
        return {}
    best = labels[max(names, key=lambda name: labels[name].nunique())]
    best = best[best != ""]
    pairs = [(best + ", " + labels[name][best.index]).str.removesuffix(", ") for name in names]
    best = max([best, *pairs], key=pd.Series.nunique)
    # A column with a few values for many regions holds their larger areas.
    return best.to_dict() if 2 * best.nunique() > len(best) else {}
