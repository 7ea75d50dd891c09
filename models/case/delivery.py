"""The `[delivery]` table: which periods are bid for."""

import datetime as dt
from dataclasses import replace
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, Field, field_validator, model_validator

from windbid.schema import Strict
from windbid.series.times.calendar import Calendar
from windbid.series.times.public_holidays import check_country

MAX_PERIODS = 2976
_DAYS_AHEAD = {"today": 0, "tomorrow": 1}


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError('must be written as a date like 2017-06-14, or a time like "12:00"')
    return value


class Delivery(Strict):
    """A calendar `day` in a `timezone`, or a number of `periods` without dates."""

    periods: Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)] | None = None
    period_minutes: Annotated[int, Field(strict=True, ge=1, le=1440)] = 60
    day: Annotated[dt.date, BeforeValidator(_not_a_number)] | None = None
    timezone: str | None = None
    gate: Annotated[dt.time, BeforeValidator(_not_a_number)] = dt.time(12)
    country: str | None = None
    """An ISO code such as "DE" or "DE-BY". Its public holidays count as Sundays in forecasts."""

    @field_validator("country")
    @classmethod
    def _known_country(cls, code: str | None) -> str | None:
        if code is not None:
            check_country(code)
        return code

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('must be a time zone\'s name, such as "Europe/Copenhagen"') from None
        return name

    @model_validator(mode="before")
    @classmethod
    def _dated(cls, table: Any) -> Any:
        """Today and tomorrow become dates as the case is loaded, so that a stored result keeps its day."""
        if (
            not isinstance(table, dict)
            or not isinstance(word := table.get("day"), str)
            or word not in _DAYS_AHEAD
        ):
            return table
        try:
            zone: dt.tzinfo = ZoneInfo(table["timezone"])
        except (KeyError, TypeError, ValueError, OSError):
            zone = dt.UTC  # The missing or unknown zone is reported below.
        return {**table, "day": _now().astimezone(zone).date() + dt.timedelta(days=_DAYS_AHEAD[word])}

    @model_validator(mode="after")
    def _periods_or_day(self) -> Self:
        if self.day is None:
            if self.periods is None:
                raise ValueError("give `periods`, or a calendar `day` with its `timezone`")
        elif self.timezone is None:
            raise ValueError(f'day = {self.day} needs a `timezone`, such as "Europe/Copenhagen"')
        elif not 1900 <= self.day.year <= 2200:
            raise ValueError(f"day = {self.day} must lie in the years 1900 to 2200")
        elif 60 % self.period_minutes:
            raise ValueError(
                f"period_minutes = {self.period_minutes} must divide an hour, as 60, 30 and 15 do"
            )
        elif self.periods not in (None, self.calendar().periods):
            raise ValueError(
                f"periods = {self.periods}, but {self.day} has {self.calendar().periods}; leave `periods` out"
            )
        return self

    def calendar(self) -> Calendar:
        """The day's periods and its gate."""
        if self.day is not None and self.timezone is not None:
            calendar = Calendar.for_day(self.day, self.timezone, self.period_minutes, self.gate)
            return replace(calendar, country=self.country)
        assert self.periods is not None
        return Calendar(self.periods, self.period_minutes)
