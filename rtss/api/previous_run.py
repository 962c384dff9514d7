"""The standings of an earlier run, from the table that it wrote."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from rtss.api.standings import with_trends
from rtss.errors import DataError, OptionError, listing
from rtss.output.files import TABLE_FORMATS, spreadsheet_safe
from rtss.output.style import TREND_COLOURS

Previous: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_MEND = "Give --previous the table that rtss estimate wrote, or that an earlier page lets you download."


def read_previous(source: Previous, regions: Collection[str], latest: pd.Timestamp) -> pd.DataFrame:
    """An earlier Rt table or standings, checked against today's regions and last date."""
    name = "The previous table" if isinstance(source, pd.DataFrame) else Path(source).name
    table = source.reset_index() if isinstance(source, pd.DataFrame) else _read(Path(source))
    needed = ["region", "date", "rt", "prob_growing", *([] if "trend" in table else ["cases"])]
    if absent := [column for column in needed if column not in table]:
        raise DataError(f"{name} is no Rt table: it lacks {listing(map(repr, absent))}. {_MEND}")
    try:
        numbers = {column: pd.to_numeric(table[column]) for column in needed[2:]}
        table = table.assign(date=pd.to_datetime(table["date"], format="ISO8601"), **numbers)
    except (ValueError, TypeError) as error:
        raise DataError(f"{name} has dates or numbers that are not as rtss writes them. {_MEND}") from error
    # Writing guards a name that looks like a formula, and a spreadsheet drops a code's leading zeros.
    spellings = {form: region for region in regions for form in (region.lstrip("0"), spreadsheet_safe(region))}
    spellings |= {region: region for region in regions}
    table = table.assign(region=table["region"].astype(str).map(spellings)).dropna(subset=["region", "date"])
    if table.empty:
        raise DataError(f"{name} has none of today's regions ({listing(regions, 3)}). Give a run on the same regions.")
    if table["date"].max() > latest:
        raise DataError(
            f"{name} runs to {table['date'].max():%Y-%m-%d}, and today's data only to {latest:%Y-%m-%d}. "
            "Give --previous the earlier of the two runs."
        )
    if "trend" in table and not table["trend"].isin(list(TREND_COLOURS)).all():
        raise DataError(f"{name} has trends that are not those of the standings. {_MEND}")
    return table.assign(flag=table["flag"].fillna("") if "flag" in table else "").sort_values("date", kind="stable")


def previous_standings(table: pd.DataFrame, days: int, is_rate: bool) -> pd.DataFrame:
    """Each region's last Rt and trend in a table of ``read_previous``, by the rules of today's standings."""
    latest = table.drop_duplicates("region", keep="last").set_index("region")
    if "trend" in latest:
        return latest
    counts = dict(iter(table.set_index("date").groupby("region")["cases"]))
    return with_trends(latest, counts, days, is_rate)


def _read(path: Path) -> pd.DataFrame:
    extension = path.suffix.lower()
    if extension not in TABLE_FORMATS:
        raise OptionError(f"Cannot tell a format from {path.name!r}. {_MEND}")
    if not path.is_file():
        raise OptionError(f"There is no file {path}. {_MEND}")
    # Namibia is NA, and a code keeps its zeros.
    as_text = {"dtype": {"region": str}, "keep_default_na": False, "na_values": [""]}
    try:
        if extension == ".parquet":
            return pd.read_parquet(path).reset_index()
        if extension == ".json":
            return pd.DataFrame(json.loads(path.read_bytes()))
        if extension == ".xlsx":
            return pd.read_excel(path, engine="calamine", **as_text)
        return pd.read_csv(path, sep="\t" if extension == ".tsv" else ",", low_memory=False, **as_text)
    except Exception as error:  # Each format's library has errors of its own.
        raise DataError(f"Cannot read {path.name} as a table. {_MEND}") from error
