"""The columns that name sites and laboratories, and the flow that turns a concentration into a load."""

import re

from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import folded, says, unaccented

_LABORATORY = (
    r"(major |analysis |pcr )?(lab|laborator\w+|laboratoire|labor|assay|method|protocol)( method)?( ?(id|name|code))?"
)
_FLOW = r"(\w+ )?(flow|inflow|flowrate|durchfluss|zufluss|volumenstrom|debit|debiet|caudal|vazao|portata)( .*)?"


def is_none(table: Table, given: tuple[str | None, ...]) -> bool:
    """Whether an option says that no column has its role."""
    return given == ("none",) and "none" not in table.columns


def named_sites(table: Table) -> list[str]:
    """The columns that --site names."""
    return [] if is_none(table, table.options.site) else [table.find(name) for name in table.options.site]


def named_flow(table: Table) -> str | None:
    given = table.options.flow
    return None if given is None or is_none(table, (given,)) else table.find(given)


def names_laboratory(name: str) -> bool:
    return bool(re.fullmatch(_LABORATORY, _words(name)))


def names_flow(name: str) -> bool:
    return bool(re.fullmatch(_FLOW, _words(name))) and not says(name, "concentration", "population")


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", unaccented(folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))).strip()
