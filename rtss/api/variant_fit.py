"""Counts of sequences in, each variant's share and advantage out."""

from __future__ import annotations

import warnings
from typing import Any

from rtss import options as o
from rtss.api.estimation import estimate
from rtss.api.variant_results import VariantResults
from rtss.api.variant_rt import match_cases
from rtss.api.variant_tally import make_tally
from rtss.epidemic.delays import as_delay, as_generation_time
from rtss.epidemic.panel import Note
from rtss.errors import DataWarning, OptionError
from rtss.options.declaring import documented
from rtss.reading.sequences import read_sequences


def variants(
    data: Any,
    *,
    variant: str,
    baseline: str | None = None,
    generation_time: o.GenerationTime = None,
    disease: o.Disease = None,
    case_file: Any = None,
    delay: o.Delay = None,
    jobs: o.Jobs = None,
    **reading: Any,
) -> VariantResults:
    """Estimate each variant's share, its growth advantage and its Rt over the baseline's, pooled over regions.

    Only the shares among each period's sequences count, so it does not matter how many were sequenced.

    Parameters
    ----------
    data : path, open file or DataFrame
        Counts of sequences or typed cases by date, variant and any region; or a row for each sequence.
    variant : str
        The column that names the variants.
    baseline : str, optional
        The variant with which the others are compared; by default that with most sequences.
    case_file : Panel, Series, DataFrame or path, optional
        The cases of all variants together, as ``estimate`` takes them. With it the results have each variant's Rt.
    **reading
        Options of ``read_panel`` for ``data``, such as ``date``, ``region``, ``cases`` or ``where``.

    Returns
    -------
    VariantResults

    Examples
    --------
    A new variant gains 7% a day on the old:

    >>> import numpy as np, pandas as pd, rtss
    >>> new = np.random.default_rng(0).binomial(200, 1 / (1 + np.exp(3 - 0.07 * np.arange(60))))
    >>> table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=60), "old": 200 - new, "new": new})
    >>> counts = table.melt("date", var_name="lineage", value_name="sequences")
    >>> fit = rtss.variants(counts, variant="lineage", generation_time=(4.8, 2.3))
    >>> fit.params.round(1).to_dict()
    {'old': 1.0, 'new': 1.4}
    """
    generation = as_generation_time(generation_time, disease)
    if delay is not None and case_file is None:
        raise OptionError("--delay dates each variant's own Rt, which needs --case-file. Give that, or leave it out.")
    lag = 0.0 if delay is None else as_delay(delay).mean
    sequences = read_sequences(data, variant, reading)
    tally, notes = make_tally(sequences, variant, None if baseline is None else str(baseline))
    if generation_time is None and disease is None:
        text = "No generation time was given, so the ratios of Rt assume one of COVID-19. For another disease give "
        notes.append(Note(text + "--disease or --generation-time. The growth advantages do not depend on it."))
    cases = None
    if case_file is not None:
        estimates = estimate(case_file, generation_time=generation, delay=delay, jobs=jobs)
        cases, on_cases = match_cases(estimates, tally, generation, lag)
        notes += on_cases
    results = VariantResults(tally, generation, cases, notes)
    for text in results.doubts:
        warnings.warn(text, DataWarning, stacklevel=2)
    return results


variants.__doc__ = documented(variants.__doc__, variants)
