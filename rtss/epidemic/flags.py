"""The flags of an Rt table: words that say why a day needs care. Several on a day are joined by a semicolon."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def add_flag(flags: ArrayLike, where: ArrayLike, flag: str) -> np.ndarray:
    """The flags with one more on some days, unless those have it already."""
    new, days = np.array(flags, dtype=object), np.asarray(where, dtype=bool)
    new[days] = [old if flag in old.split(";") else f"{old};{flag}" if old else flag for old in new[days]]
    return new


def has_flag(flags: ArrayLike, *words: str) -> np.ndarray:
    """Which days have one of these flags."""
    return flag_finder(flags)(*words)


def flag_finder(flags: ArrayLike) -> Callable[..., np.ndarray]:
    """``has_flag`` for asking several times about the same days, whose texts are then read only once."""
    codes, texts = pd.factorize(flags if isinstance(flags, pd.Series) else np.asarray(flags, dtype=object))
    kinds = [set(text.split(";")) for text in texts.tolist()]
    return lambda *words: np.array([not kind.isdisjoint(words) for kind in kinds], dtype=bool)[codes]
