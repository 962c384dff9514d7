"""Regions that a file spells in several ways."""

import re
from difflib import SequenceMatcher
from itertools import islice

import numpy as np

from rtss.errors import OptionError, listing, suggest
from rtss.reading.dates.dated import Dated
from rtss.reading.table.log import as_typed, quoted
from rtss.reading.table.table import Table, group_count
from rtss.reading.table.vocabulary import folded, unaccented
from rtss.runtime.arrays import Integers

_LEAST_LIKENESS = 0.6


def _bare(label: str) -> str:
    """A name without accents, spaces and hyphens. In a code, such as 1.10, every mark counts."""
    return folded(label) if re.search(r"\d", label) else re.sub(r"[-_ .'’]", "", unaccented(folded(label)))


def rename(table: Table, labels: list[str]) -> None:
    """Change the labels as the user asks."""
    known = [folded(label) for label in labels]
    for pair in table.options.rename:
        old, sign, new = (part.strip() for part in pair.partition("="))
        if not (sign and new):
            raise OptionError(f"Cannot read {pair!r} in --rename. Write it as 'OLD=NEW'.")
        if folded(old) not in known:
            raise OptionError(f"{table.source} has no region {old!r} to rename. {suggest(old, labels)}")
        labels[:] = [new if was == folded(old) else label for label, was in zip(labels, known, strict=True)]
        table.log.note(f"The region {old!r} is read as {new!r}.")


def warn_of_successors(dated: Dated, names: list[str], codes: Integers) -> None:
    """Name the regions whose rows end just as those of a region with a like name begin."""
    sizes = np.bincount(codes)
    if sizes.min() == sizes.max() == group_count(dated.days):
        return
    turns = np.searchsorted(np.unique(dated.days), dated.days)
    first, last = np.full(len(sizes), turns.max()), np.zeros(len(sizes), np.int64)
    np.minimum.at(first, codes, turns)
    np.maximum.at(last, codes, turns)
    regular = np.flatnonzero(sizes >= np.maximum(3, (last - first) / 2))
    succeeded = regular[np.isin(last[regular] + 1, first[regular])]
    pairs = ((old, new) for old in succeeded for new in regular[first[regular] == last[old] + 1])
    likeness = {
        (names[old], names[new]): SequenceMatcher(None, _bare(names[old]), _bare(names[new])).ratio()
        for old, new in islice(pairs, 10_000)
        # Short codes are alike by chance.
        if min(len(names[old]), len(names[new])) > 3
    }
    # Of an old name's pairs, the most alike comes last, and stays.
    likely = dict(pair for pair in sorted(likeness, key=likeness.__getitem__) if likeness[pair] >= _LEAST_LIKENESS)
    if likely:
        options = " ".join(f"--rename {as_typed(f'{old}={new}')}" for old, new in list(likely.items())[:8])
        shown = listing(f"{quoted(old)} and {quoted(new)}" for old, new in likely.items())
        dated.table.log.warn(
            f"Likely to be one region under two names, as one ends where the other begins: {shown}. "
            f"Merge them with {options}."
        )


def merge_spellings(dated: Dated, labels: list[str], groups: Integers, line_list: bool) -> None:
    """Labels that differ only in case, accents or hyphens are one region, unless both have a row for the same day."""
    spellings: dict[str, list[int]] = {}
    for group, label in enumerate(labels):
        spellings.setdefault(_bare(label), []).append(group)
    merged = []
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        rows = np.isin(groups, alike)
        if line_list or group_count(dated.days[rows]) == group_count(dated.days[rows], groups[rows]):
            sizes = np.bincount(groups[rows], minlength=len(labels))
            usual = max(
                alike,
                key=lambda group: (
                    "_" not in labels[group],
                    sizes[group],
                    labels[group].istitle(),
                    -len(labels[group]),
                ),
            )
            for group in alike:
                if labels[group] != labels[usual]:
                    merged.append(f"{quoted(labels[group])} as {quoted(labels[usual])}")
                    labels[group] = labels[usual]
    if merged:
        dated.table.log.note(f"Spellings of one region are read together: {listing(merged, 3)}.")
