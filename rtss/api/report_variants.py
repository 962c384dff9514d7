"""The report's variants: each one's share of the sequences, and its Rt over the baseline's."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtss.api.variant_fit import variants
from rtss.api.variant_results import VariantResults
from rtss.epidemic.periods import day_numbers
from rtss.errors import DataWarning, OptionError
from rtss.output.report_html import VariantSection

# More lines than this could not be told apart.
_MOST_DRAWN = 7


def variant_section(
    sequences: Any, variant: str | None, latest: pd.Timestamp, options: Mapping[str, Any]
) -> VariantSection | None:
    """From a fit, or from a file with the generation time of ``options`` and nothing dated after ``latest``."""
    if not isinstance(sequences, VariantResults):
        if sequences is None and variant is None:
            return None
        if sequences is None or variant is None:
            raise OptionError("For variants, give both --sequences FILE and --variant COL, the column that names them.")
        given = {name: options[name] for name in ("generation_time", "disease") if name in options}
        # Each warning is also a note, which the page shows.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            sequences = variants(sequences, variant=variant, end=latest, **given)
    table = sequences.shares()
    weights = table["sequences"].groupby(level="region").transform("sum")
    shares = (table["share"] * weights).groupby(level=["date", "variant"]).sum().unstack()
    last_day = table.index.get_level_values("date")[table["total"] > 0].max()
    shares = shares.div(shares.sum(axis=1), axis=0).loc[:last_day]
    rows = sequences.parameter_table().assign(share=shares.iloc[-1], earlier=shares.shift(28).iloc[-1])
    rows = rows.sort_values("share", ascending=False)
    drawn = shares[rows.index[:_MOST_DRAWN]]
    chart = {
        "first": int(day_numbers(pd.DatetimeIndex(drawn.index))[0]),
        "names": list(drawn),
        "shares": np.round(drawn.to_numpy().T, 6).tolist(),
    }
    return VariantSection(list(rows.itertuples()), sequences.baseline, last_day, chart, sequences.notes)
