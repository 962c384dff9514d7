"""Whether regions that were fitted apart would gain by borrowing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Note
from rtss.models.results import RtResults

# The regions that are needed, and those that are looked at; and the cases in a generation that make one small.
_FEWEST, _SAMPLE, _SMALL = 5, 30, 150


def advice(fits: Mapping[str, RtResults]) -> list[Note]:
    """A note if most regions are small, and their Rt moves with that of the others."""
    sample = list(fits.values())[:: len(fits) // _SAMPLE + 1]
    if len(sample) < _FEWEST or sample[0].measure == "rate":
        return []
    tables = [fit.rt() for fit in sample]
    if np.median([table["cases"].sum() / len(table) for table in tables]) > _SMALL * sample[0].link.gamma:
        return []
    own = np.log(pd.concat([table["rt"] for table in tables], axis=1, sort=True).fillna(1).to_numpy())
    rest = own.sum(axis=1, keepdims=True) - own
    # A correlation about Rt = 1, since regions that all grow steadily have that in common too.
    if np.median((own * rest).sum(axis=0) / np.sqrt((own**2).sum(axis=0) * (rest**2).sum(axis=0) + 1e-12)) < 0.5:
        return []
    return [Note("Most regions have few cases, and they move together. --borrow would make their Rt more precise.")]
