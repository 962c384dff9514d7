"""What was understood and changed while a file was read."""

import re
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from rtss.epidemic.panel import Note


@dataclass
class Log:
    """Notes in the order made, each once; and what the balance of counts needs.

    Rows may be ``left_out`` before the column of counts is known, so each entry keeps its reason, the table's columns
    and the rows. ``differences`` are later ones, as reasons and amounts. ``sources`` are the columns of a wide table
    that went into one, and ``unread`` those that looked like them and did not.
    """

    notes: list[Note] = field(default_factory=list)
    prefix: str = ""
    left_out: list[tuple[str, dict[str, Any], Any]] = field(default_factory=list)
    differences: list[tuple[str, float]] = field(default_factory=list)
    sources: dict[str, list[str]] = field(default_factory=dict)
    unread: dict[str, Any] = field(default_factory=dict)

    def note(self, text: str, *, warning: bool = False) -> None:
        if (note := Note(self.prefix + text, warning=warning)) not in self.notes:
            self.notes.append(note)

    def warn(self, text: str) -> None:
        self.note(text, warning=True)

    def lead(self, text: str) -> None:
        """A note that goes before the others."""
        self.notes.insert(0, Note(self.prefix + text))

    def copy(self) -> "Log":
        """A log that goes on from here, and leaves this one as it is."""
        return Log(**{name: copy(value) for name, value in vars(self).items()})

    def about(self, source: str) -> "Log":
        """The same log, for notes on another file than the main one."""
        return Log(self.notes, f"{source}: ")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (int(number) != 1)}"


def quoted(text: object) -> str:
    """A cell or a name for a message, cut if it is long."""
    whole = str(text)
    return repr(whole if len(whole) <= 70 else whole[:67] + "...")


def as_typed(text: str) -> str:
    """A value in the quotation marks that a shell needs, for a command in a message."""
    return f'"{text}"' if "'" in text and not re.search(r'["$`\\!]', text) else "'" + text.replace("'", "'\\''") + "'"
