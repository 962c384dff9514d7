"""``rtss check``."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, OUTPUT, keywords, pick
from rtss.cli.job import Job, with_job
from rtss.errors import first_reasons, listing

if TYPE_CHECKING:
    import pandas as pd

    from rtss.epidemic.panel import Panel

_MOST_REGIONS_SHOWN = 300
_LEGEND = (
    "missing: days with no usable count. later: days reported with a later one. corrections: negative counts.\n"
    "With -o, the new counts are written as region,date,cases."
)
_RATE_LEGEND = "values: days or periods with a value. With -o, the values are written as region,date,cases."
_FLAG_LEGEND = (
    "Days as the default model flags them. backlogs: held up, or caught up on. outliers: far from the days around them."
    "\nawaited: silent at the end. With --only and one region, their dates are listed."
)
# The options of the default model that bear most on how it reads the reports.
_MODEL = pick(MODEL, ("disease", "generation_time", "delay", "zeros", "holidays"))


@with_job(OUTPUT, model=_MODEL)
def check(job: Job) -> None:
    """Show how a file is understood: its columns, each region's span and oddities, and the balance of counts."""
    from rtss.epidemic.panel import headline

    job.check_destinations()
    panel = rtss.read_panel(job.file, **job.reading)
    console.show("\n".join([headline(panel), *(f"{'!' if note.warning else '-'} {note}" for note in panel.notes)]))
    console.show(f"\n{_describe_columns(panel)}")
    legend = _RATE_LEGEND if panel.measure == "rate" else _LEGEND
    console.show(f"\n{_describe_regions(panel, keywords(job.model))}\n\n{legend}\n{_FLAG_LEGEND}")
    console.show(f"\n{_describe_balance(panel)}")
    if job.output is not None:
        console.emit(panel.to_frame(), job.output, None, map(str, panel.notes))


def _describe_columns(panel: Panel) -> str:
    words = {"f": "Numbers", "M": "Dates"}
    kinds: dict[str, list[str]] = {}
    for name, dtype in panel.columns.dtypes.items():
        kinds.setdefault(words.get(dtype.kind, "Text"), []).append(repr(name))
    return "\n".join(f"{kind}: {listing(names, 60)}" for kind, names in kinds.items())


def _describe_balance(panel: Panel) -> str:
    lines = list((panel.balance or {}).items())
    numbers = [f"{value:{'+' * (0 < row < len(lines) - 1)},.0f}" for row, (_, value) in enumerate(lines)]
    rows = (f"{number:>{max(map(len, numbers))}}  {reason}" for number, (reason, _) in zip(numbers, lines, strict=True))
    return "\n".join(
        [
            "The balance, in values:"
            if panel.measure == "rate" and "denominator" not in panel.counts
            else "The balance:",
            *rows,
        ]
    )


def _describe_regions(panel: Panel, options: dict[str, Any]) -> str:
    from rtss.api.overview import overview

    shown = panel.regions[:_MOST_REGIONS_SHOWN]
    with console.progress_bar() as progress:
        table, flags, failures = overview(panel, shown, progress, **options)
    lines = [_aligned(table)]
    if more := len(panel.regions) - len(shown):
        lines.append(f"and {more:,} more regions; choose among them with --only or --where.")
    if len(flags) < len(shown):
        lines.append("\nA row with dashes shows the file as it stands, without the default model's reading.")
    elif len(shown) == 1:
        lines += _flagged_dates(flags[shown[0]])
    if (tried := len(flags) + len(failures)) < len(shown):
        lines.append(f"To save time, it has read the first {tried:,} regions. Choose others with --only or --where.")
    if failures:
        lines.append(f"It cannot fit {len(failures):,} of them. {first_reasons(failures)}")
    return "\n".join(lines)


def _flagged_dates(flags: pd.Series) -> Iterator[str]:
    from rtss.epidemic.flags import has_flag

    for flag in ("backlog", "outlier", "awaited"):
        marked = has_flag(flags, flag)
        runs = flags.index[marked].strftime("%Y-%m-%d").to_series().groupby((~marked).cumsum()[marked])
        if spans := [" to ".join(run.iloc[[0, -1]].unique()) for _, run in runs]:
            yield f"  {flag}: {', '.join(spans)}"


def _number(value: float, column: object) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.3g}" if column in ("median", "highest") and value < 100 else f"{value:,.0f}"


def _aligned(table: pd.DataFrame) -> str:
    from rich.cells import cell_len

    columns = []
    for name, values in table.items():
        is_number = values.dtype.kind in "if"
        texts = [str(name), *(_number(value, name) if is_number else str(value) for value in values)]
        width = max(map(cell_len, texts))
        pads = [" " * (width - cell_len(text)) for text in texts]
        columns.append([pad + text if is_number else text + pad for text, pad in zip(texts, pads, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
