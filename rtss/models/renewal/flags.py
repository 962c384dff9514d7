"""The flags of the Rt table, which say how each day was read."""

from __future__ import annotations

from itertools import compress, product

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.reading import Reading

FLAGS = ("accumulated", "awaited", "missing", "correction", "outlier", "backlog", "holiday", "uninformed")
# By code, which has a bit for each flag.
FLAG_TEXTS = np.array([";".join(compress(FLAGS, on)) for on in product((0, 1), repeat=len(FLAGS))], dtype=object)


def flag_codes(reading: Reading, model: Linearisation, variance: Floats) -> np.ndarray:
    """By the region's days. ``variance`` is that of log Rt."""
    epidemic, region, silences = model.epidemic, reading.region, reading.prepared.readings[0]
    cases, reported, days = epidemic.signals[0], region.columns[0], np.arange(epidemic.days)
    backlog, near = np.zeros((2, epidemic.days), dtype=bool)
    for edges, chance in reading.changes[0]:
        backlog[edges[0] : edges[-1]] |= chance > 0.25
    reach = max(7, round(epidemic.generation.mean))
    for signal in epidemic.signals:
        covered, latest = np.flatnonzero(signal.covered), days + reach + round(signal.delay.mean)
        near |= np.searchsorted(covered, days - reach) < np.searchsorted(covered, latest, "right")
    few = model.infectiousness * epidemic.generation.mean < 1
    uninformed = few | ~near | (variance > 0.3**2) | (days < epidemic.opening)
    dropped = epidemic.to_region(np.isnan(silences.counts) & (silences.covers > 0) & ~silences.awaited, False)
    before = np.arange(region.days) < epidemic.start + epidemic.opening + round(cases.delay.mean)
    marks = (
        epidemic.to_region(silences.covers != 1, False) | (reported.covers != 1),
        epidemic.to_region(silences.awaited, False),
        np.where(before, np.isnan(reported.counts) & (reported.covers > 0), dropped & ~(reported.counts < 0)),
        reported.counts < 0,
        epidemic.to_region(model.noises[0].weight < 0.5, False),
        epidemic.to_region(backlog, False),
        region.holiday_sd > 0,
        epidemic.to_region(uninformed, True),
    )
    return np.packbits(marks, axis=0)[0]
