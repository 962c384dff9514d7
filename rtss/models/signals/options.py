"""The options that the signals and duration models share."""

from __future__ import annotations

import numpy as np

from rtss.errors import OptionError
from rtss.models.signals.equations import ESTIMATE


def check_needs(option: str, value: object, needed: str, column: str | None) -> None:
    """Refuse an option that describes a series which is not given."""
    if value is not None and column is None:
        raise OptionError(f"{option} is given, but no column of {needed}. Name one with --{needed}, or leave it out.")


def tests_elasticity(elasticity: float | str | None, tests: str | None) -> float | str:
    """A number, or ``ESTIMATE``."""
    check_needs("elasticity", elasticity, "tests", tests)
    if elasticity == ESTIMATE:
        return ESTIMATE
    try:
        value = 1.0 if elasticity is None else float(elasticity)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 <= value < np.inf:
        raise OptionError(f"elasticity is {elasticity!r}. Give a number of 0 or more, such as 1, or {ESTIMATE!r}.")
    return value


def tests_assumption(tests: str | None, elasticity: float | str) -> list[str]:
    size = "an estimated elasticity" if elasticity == ESTIMATE else f"elasticity {elasticity:g}"
    return [] if tests is None else [f"adjusted for tests, with {size}"]
