"""The weeks, horizons, columns and location codes that forecast hubs ask for.

The rules are those of ``hub-config/tasks.json`` in cdcepi/FluSight-forecast-hub, and of that file and
``supporting-files/forecasting_weeks.csv`` in european-modelling-hubs/RespiCast-SyndromicIndicators.
"""

from __future__ import annotations

import calendar
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rtss.epidemic.panel import Panel, parse_date
from rtss.errors import OptionError
from rtss.reading.joins.us_states import fips_code

USUAL_TARGET = "wk inc case"
_WEEK = pd.Timedelta(days=7)
_CDC_TARGET = re.compile(r"wk inc (flu|covid|rsv) (hosp|prop ed visits)")
_RESPICAST_TARGETS = ("ILI incidence", "ARI incidence", "hospital admissions")
# RespiCast's horizon 0 is the last week with data, which ends ten days before the round's Wednesday.
_RESPICAST_LEAD = pd.Timedelta(days=10)
_BRITISH_NATIONS = {"england": "GB-ENG", "wales": "GB-WLS", "scotland": "GB-SCT", "northernireland": "GB-NIR"}


@dataclass(frozen=True)
class Round:
    """One round of a hub: its date, and the last day of the week that is horizon 0."""

    target: str
    date: pd.Timestamp
    week_zero: pd.Timestamp

    @classmethod
    def after(cls, origin: pd.Timestamp, weekday: int | None, target: str, reference_date: Any) -> Round:
        """The round after data that end on ``origin``. If they are weekly, their weeks end on ``weekday``."""
        given = None if reference_date is None else parse_date("reference_date", reference_date)
        is_wednesday = given is not None and given.weekday() == calendar.WEDNESDAY
        if target in _RESPICAST_TARGETS or (is_wednesday and weekday == calendar.SUNDAY):
            date = given or origin - pd.Timedelta(days=(origin.weekday() + 1) % 7) + _RESPICAST_LEAD
            found, due = cls(target, date, date - _RESPICAST_LEAD), calendar.WEDNESDAY
        else:
            date = given or origin + pd.Timedelta(days=(calendar.FRIDAY - origin.weekday()) % 7 + 1)
            found, due = cls(target, date, date), calendar.SATURDAY
        if found.is_known and date.weekday() != due:
            raise OptionError(
                f"The rounds of {target!r} are dated on {calendar.day_name[due]}s, but {date:%Y-%m-%d} is a "
                f"{date.day_name()}. Give another --reference-date."
            )
        if weekday not in (None, found.week_zero.weekday()):
            own = origin + pd.Timedelta(days=(weekday - origin.weekday() - 1) % 7 + 1)
            raise OptionError(
                f"The hub's weeks end on {found.week_zero.day_name()}s, which weekly data that end on "
                f"{own.day_name()}s cannot give. If the file's weeks are misread, give --weeks. For RespiCast, whose "
                "weeks end on Sundays, give --hub-target 'ILI incidence'. For a hub with the file's own weeks, give "
                f"its --hub-target and --reference-date {own:%Y-%m-%d}."
            )
        return found

    @property
    def is_respicast(self) -> bool:
        return self.date != self.week_zero

    @property
    def is_known(self) -> bool:
        """Whether the hub is one whose horizons and locations are known."""
        return self.is_respicast or bool(_CDC_TARGET.fullmatch(self.target))

    @property
    def last_horizon(self) -> int:
        return 4 if self.is_respicast else 3

    def days_after(self, origin: pd.Timestamp) -> int:
        """The days that a forecast must look ahead to reach the last horizon."""
        return int((self.week_zero + self.last_horizon * _WEEK - origin).days)

    def location(self, region: str) -> str | None:
        """The hub's code for a region's name or code, if it has one."""
        return _country_code(region) if self.is_respicast else fips_code(region)

    def table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The hub's columns, from rows of ``location, date, output_type, output_type_id, value``."""
        horizons = ((rows["date"] - self.week_zero) // _WEEK).astype("int32")
        weeks = {"horizon": horizons, "target_end_date": rows["date"]}
        if self.is_respicast:
            tasks = {"origin_date": self.date, "target": self.target, **dict(reversed(weeks.items()))}
            # With quantiles alone, the hubverse expects their levels as numbers.
            rows = rows.astype({"output_type_id": float})
        else:
            tasks = {"reference_date": self.date, "target": self.target, **weeks}
        values = rows[["location", "output_type", "output_type_id", "value"]]
        return pd.DataFrame(tasks).join(values).reset_index(drop=True)


def reporting_weekday(panel: Panel) -> int | None:
    """The day on which the last weeks of the data end, from Monday as 0; None unless they are weekly."""
    reports = panel.counts[panel.counts["cases"].notna()].groupby(level="region", observed=True).tail(4)
    weekly = reports.index.get_level_values("date")[reports["covers"] == 7]
    return int(weekly.day_of_week.value_counts().idxmax()) if 2 * len(weekly) > len(reports) else None


def _country_code(region: str) -> str | None:
    from holidays.registry import COUNTRIES

    codes = {form.casefold(): entry[1] for entry in COUNTRIES.values() for form in entry}
    codes |= _BRITISH_NATIONS | {code.casefold(): code for code in _BRITISH_NATIONS.values()}
    return (codes | {"czechrepublic": "CZ", "el": "GR"}).get(region.casefold().replace(" ", ""))
