"""Cases that were infected elsewhere, however a file marks them."""

import re
from dataclasses import replace

import numpy as np

from rtss.reading.dates.dated import Dated
from rtss.reading.table.cells import number_texts
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.log import as_typed
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import says, says_only
from rtss.runtime.arrays import Floats

# Not 'import-related' or 'import-linked', which are cases infected here by an imported one.
_IMPORTED = (
    r"(?i)^(import(ed|ad[oa]|é|e|iert|at[oa])?|travel([- _](related|associated))?|(acquired )?(abroad|overseas)|"
    r"overseas[- _]acquired|international(ly)? (travel|imported))( cases?)?$"
)
_PLAIN = ("cases", "positive", "amount", "new", "cumulative", "total")


def marks_imports(table: Table, name: str) -> Floats | None:
    """1 for the rows that a column of statuses, or of yes and no, marks as imported; None for any other column."""
    if (flags := yes_or_no(table, name)) is not None:
        return np.nan_to_num(flags) if re.search("import", name, re.IGNORECASE) else None
    imported = table.matches(name, _IMPORTED)
    return imported.astype(float) if imported.any() and not says(name, "place") else None


def add_local_and_imported(dated: Dated) -> tuple[Dated, str, str] | None:
    """Where imports stand beside local cases and no column has both: the table with their sum, its name and theirs."""
    table = dated.table
    numeric = [name for name in dated.other_columns if table.is_numeric(name)]
    local, imported = (
        [name for name in numeric if says(name, kind) and says_only(name, kind, *_PLAIN)]
        for kind in ("local", "imported")
    )
    has_both = any(says(name, "cases", "positive", "total") and says_only(name, *_PLAIN) for name in numeric)
    if (
        table.options.cases
        or table.options.layout not in (None, "long")
        or has_both
        or (len(local), len(imported)) != (1, 1)
    ):
        return None
    parts = np.array([column_numbers(table, name, counts=True) for name in (*local, *imported)])
    # Such a table is a line list, or has a faulty cell, which the usual steps will name.
    if (parts.sum(axis=0) == 1).all() or (np.isnan(parts) & [table.filled(name) for name in (*local, *imported)]).any():
        return None
    codes, table = table.with_texts(
        number_texts(np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)))
    )
    name = f"{local[0]} + {imported[0]}"
    table.log.sources[name] = [*local, *imported]
    return replace(dated, table=replace(table, columns=table.columns | {name: codes})), name, imported[0]


def two_labels(table: Table, name: str) -> dict[str, Floats]:
    """For a column whose two labels may be yes and no in an unknown tongue: 'COL=LABEL' and its rows, for each."""
    distinct = np.unique(table.columns[name][table.filled(name)])
    if len(distinct) != 2 or not table.is_text(name) or yes_or_no(table, name) is not None:
        return {}
    labels, is_named = table.cells.listed(distinct), says(name, "imported")
    if marks_imports(table, name) is not None or ("".join(labels).isascii() and not is_named):
        return {}
    if is_named:
        options = " or ".join(f"--imported {as_typed(f'{name}={label}')}" for label in labels)
        table.log.warn(f"Cannot tell which label in {name!r} marks the imported cases. Give {options}.")
    return {
        f"{name}={label}": 1.0 * (table.columns[name] == code) for label, code in zip(labels, distinct, strict=True)
    }
