"""What a file may leave unsaid about its own layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import field_validator

from windbid.schema import Strict
from windbid.series.times.zones import named_zone


@dataclass(frozen=True)
class Conventions:
    """What a publisher's files do not state. The user's options go before it."""

    publisher: str = ""
    zone: str | None = None
    day_first: bool | None = None
    stamped: Literal["start", "end"] | None = None
    period_s: int | None = None
    """The length of a period, for a file that has only one."""
    time_column: str | None = None
    """A pattern for the name of the delivery time."""
    end_column: str | None = None
    labels: tuple[str, ...] = ()
    """Columns of numbers that name a row's kind."""
    issued_column: str | None = None
    """The column of issue times that is used even if the user names none."""
    ending_columns: str | None = None
    """A pattern for the columns whose value covers the interval before its time, where the others' do not."""
    main_rows: tuple[str, str] | None = None
    """A column that is filled in the rows that are usually meant, and a note for when others are left out."""
    unit: str | None = None
    """That of a column of power which states none."""
    may_be_empty: bool = False
    """A file without rows is how an auction without a result is published."""


class ReadOptions(Strict):
    """What the user says about a file. Each is a key of a series, and all but `fill` are flags of `read`."""

    timezone: str | None = None
    """The zone of the file's times, where the file states none."""
    where: Mapping[str, str] = {}
    """Keep only the rows with these values in these columns. `*` stands for any text."""
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | None = None
    stamped: Literal["start", "end"] | None = None
    """Whether a time is its period's start or end."""
    sheet: str | None = None
    sum_over: str | None = None
    """The column that names each row's turbine or unit, where their values are to be added up."""
    issued: str | None = None
    """The column of the time at which each row was issued. Several rows may then share a period."""
    fill: Literal["interpolate", "hold"] = "interpolate"
    """How gaps are filled in a day's periods. "hold" is for files that leave out repeats."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and named_zone(name) is None:
            raise ValueError(f"`{name}` is not a time zone; write one like Europe/Copenhagen, UTC or UTC+1")
        return name

    @field_validator("where", mode="before")
    @classmethod
    def _numbers_as_text(cls, where: object) -> object:
        if not isinstance(where, Mapping):
            return where
        return {key: str(value) if isinstance(value, int | float) else value for key, value in where.items()}
