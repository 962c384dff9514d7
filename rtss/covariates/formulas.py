"""statsmodels' two ways to give covariates, a formula and ``exog``, as columns and terms of a panel."""

from __future__ import annotations

import inspect
import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel, as_panel, with_columns, with_counts
from rtss.errors import DataError, OptionError

_TOKENS = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\*\*|.""", re.DOTALL)


class FromFormula:
    """Gives ``from_formula`` to a class that is made from data, ``policies`` and ``covariates``."""

    @classmethod
    def from_formula(cls, formula: str, data: Panel | pd.DataFrame, **options: Any) -> Self:
        """Make the model from a formula, which is parsed and never run as code.

        Parameters
        ----------
        formula : str
            As in ``"cases ~ policy(mask_mandate) + log(mobility)"``. On the left is the column of counts, which
            may be left out. On the right are the terms of ``covariates``, and ``policy(...)`` marks a policy.
            ``a*b`` stands for ``a + b + a:b``.
        data : Panel or DataFrame
            A DataFrame is read as ``read_panel`` would.
        **options
            The model's other options.

        Examples
        --------
        >>> import rtss
        >>> alder = rtss.read_panel("example", only="Alder")
        >>> fit = rtss.GrowthModel.from_formula("cases ~ policy(mask_mandate)", alder).fit()
        >>> "mask_mandate" in fit.params
        True
        """
        counts, terms = parse_formula(formula)
        for name, found in terms.items():
            if found and name not in inspect.signature(cls).parameters:
                raise OptionError(f"{cls.__name__} takes no {name}. Choose a model that does, such as RenewalModel.")
            if found:
                options[name] = [*_listed(options.get(name, ())), *found]
        other = None if counts in ("", "cases") else counts
        if isinstance(data, pd.DataFrame):
            from rtss.reading.reader import read_panel

            data = read_panel(data, cases=other)
        elif other is not None:
            data = with_counts(as_panel(data), other)
        make: Any = cls
        return make(data, **options)


def parse_formula(formula: str) -> tuple[str, dict[str, list[str]]]:
    """The name on the left, and the ``policies`` and ``covariates`` on the right."""
    *left, right = _split(formula, "~")
    if len(left) > 1:
        raise OptionError(f"The formula {formula!r} has more than one ~. Write it as 'cases ~ a + b'.")
    policies, covariates = [], []
    for term in _split(right, "+"):
        if term in ("", "0") or len(_split(term, "-")) > 1:
            raise OptionError(
                f"The formula {formula!r} has an empty term, a 0 or a minus. The constant cannot be removed; write a "
                "difference as I(a - b), and a name that holds a minus between backticks."
            )
        factors = _split(term, "*")
        if policy := re.fullmatch(r"policy\(([^()]*)\)", term):
            policies.append(re.sub(r"^`([^`]*)`$", r"\1", policy[1].strip()))
        elif any(re.fullmatch(r"[\d.]+", factor) for factor in factors):
            covariates += [term] * (term != "1")
        else:
            sizes = range(1, len(factors) + 1)
            covariates += [":".join(chosen) for size in sizes for chosen in combinations(factors, size)]
    return "".join(left).strip("`"), {"policies": policies, "covariates": list(dict.fromkeys(covariates))}


def _split(text: str, separator: str) -> list[str]:
    """The parts between the separators that stand outside brackets and quotes."""
    parts, depth = [""], 0
    for token in _TOKENS.findall(text):
        depth += (token == "(") - (token == ")")
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _listed(terms: str | Sequence[Any]) -> list[Any]:
    return [terms] if isinstance(terms, str) else list(terms)


def with_exog(data: Panel | pd.Series, options: dict[str, Any]) -> tuple[Panel | pd.Series, dict[str, Any]]:
    """The data and the options, with any ``exog`` turned into columns of the panel that ``covariates`` names."""
    options = dict(options)
    if (exog := options.pop("exog", None)) is None:
        return data, options
    if isinstance(options.get("covariates"), pd.DataFrame):
        raise OptionError("exog and covariates both hold values. Give them all as exog.")
    panel = as_panel(data)
    values = _on_rows(exog, panel)
    columns = panel.columns.drop(columns=values.columns, errors="ignore").join(values)
    return with_columns(panel, columns, {}), options | {
        "covariates": [*_listed(options.get("covariates", ())), *values]
    }


def _on_rows(exog: Any, panel: Panel) -> pd.DataFrame:
    rows = panel.counts.index
    frame = pd.DataFrame(exog)
    # Unnamed columns get statsmodels' names.
    names = [name if isinstance(name, str) else f"x{place}" for place, name in enumerate(frame.columns, 1)]
    frame = frame.set_axis(names, axis=1)
    if frame.index.has_duplicates or frame.columns.has_duplicates:
        raise DataError("exog has a row or a column twice. Give each date and each name once.")
    if isinstance(frame.index, pd.DatetimeIndex):
        dates = frame.index.tz_localize(None).normalize()
        return frame.set_axis(dates).reindex(rows.get_level_values("date")).set_axis(rows)
    if isinstance(frame.index, pd.MultiIndex):
        return frame.reindex(rows)
    in_sample = panel.counts["in_sample"].to_numpy()
    for wanted in (np.ones(len(rows), dtype=bool), in_sample):
        if len(frame) == wanted.sum():
            return frame.set_axis(rows[wanted]).reindex(rows)
    raise DataError(
        f"exog has {len(frame):,} rows and no dates, and the sample has {in_sample.sum():,} days. Give a row for "
        "each day, or index it by date."
    )
