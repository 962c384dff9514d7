"""Errors that a user can mend, warnings, and the wording that their messages share."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from math import inf
from numbers import Integral
from types import ModuleType


class RtssError(Exception):
    """A mistake that the user can mend. The message names the cause and the mend."""


class DataError(RtssError, ValueError):
    """The data cannot be read or used as they are."""


class OptionError(RtssError, ValueError):
    """An option is unknown, out of range, or of no use to the chosen model."""


class FitError(RtssError):
    """A model cannot be fitted to a series, which may be too short or all zeros."""


class RtssWarning(UserWarning):
    """The base of every warning of rtss."""


class DataWarning(RtssWarning):
    """The data were used, but may not be what the model expects."""


class ConvergenceWarning(RtssWarning):
    """An optimiser or a sampler may not have converged."""


class InferenceWarning(RtssWarning):
    """Intervals or tests may mislead, as with few clusters or mass at the edge of a grid."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def first_reasons(failures: Mapping[str, str]) -> str:
    """Why the first few regions failed, and how many more did."""
    reasons = [f"{region}: {reason}" for region, reason in list(failures.items())[:3]]
    return " ".join(reasons) + (f" {len(failures) - 3:,} more failed too." if len(failures) > 3 else "")


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    by_folded = {str(choice).casefold(): str(choice) for choice in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {listing(by_folded.values(), 12)}." if by_folded else "There are none."


def check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among an option's choices."""
    known = list(choices)
    if value not in known:
        raise OptionError(f"Unknown {option} {value!r}. {suggest(value, known)}")


def check_level(level: float) -> None:
    """Refuse an interval's level that is not a probability."""
    if not 0 < level < 1:
        raise OptionError(f"level is {level}, but must lie between 0 and 1. For a 90% interval give 0.9.")


def check_whole(option: str, value: object, unit: str, least: int, most: float = inf) -> None:
    """Refuse a value that is not a whole number in a range. ``unit`` is a plural, such as "days"."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f", {least} or more" if most == inf else f" from {least} to {most:,}"
        raise OptionError(f"{option} is {value!r}. Give a whole number of {unit}{allowed}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        mend = f'Install rtss again with that extra: pip install ".[{extra}]" in its folder.'
        raise RtssError(f"{purpose} needs the extra {extra!r}. {mend}") from error
