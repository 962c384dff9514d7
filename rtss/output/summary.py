"""A summary of a fit that reads well in a terminal and in a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill

import pandas as pd


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, facts such as the number of days, a table of parameters, and notes."""

    title: str
    facts: Mapping[str, object]
    table: pd.DataFrame
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        width = max(map(len, self.facts), default=0)
        facts = "\n".join(f"{name:<{width}}  {value}" for name, value in self.facts.items())
        table = "" if self.table.empty else self.table.to_string(float_format=_number, na_rep="")
        notes = "\n".join(fill(note, 100) for note in self.notes)
        return "\n\n".join(part for part in (self.title, facts, table, notes) if part)

    def as_html(self) -> str:
        facts = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(str(value))}</td></tr>" for name, value in self.facts.items()
        )
        table = "" if self.table.empty else self.table.to_html(float_format=_number, na_rep="", max_rows=60)
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        return f"<p><b>{escape(self.title)}</b></p><table>{facts}</table>{table}{notes}"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
