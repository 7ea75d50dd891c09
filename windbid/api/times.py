"""Days and instants as users write them."""

import datetime as dt
from zoneinfo import ZoneInfo

from windbid.errors import Fault, InputError


def as_day(value: dt.date | str, key: str) -> dt.date:
    """A date, or its ISO text. `key` names the argument in the error."""
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date()
    try:
        return dt.date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(Fault(key, f"is `{value}`, but must be a day written like 2017-06-14")) from None


def as_instant(value: dt.datetime | str, key: str, timezone: str) -> dt.datetime:
    """A time in UTC. It is taken as local unless it has an offset; of one that comes twice, the first."""
    try:
        time = dt.datetime.fromisoformat(str(value).strip())
    except ValueError:
        time = None
    if time is None or not 1970 <= time.year <= 2200:
        raise InputError(Fault(key, f"is `{value}`, but must be a time written like 2025-06-10T11:30"))
    if time.tzinfo is not None:
        return time.astimezone(dt.UTC)
    instant = time.replace(tzinfo=ZoneInfo(timezone)).astimezone(dt.UTC)
    if instant.astimezone(ZoneInfo(timezone)).replace(tzinfo=None) != time:
        raise InputError(Fault(key, f"is `{value}`, a time that the clocks skip in {timezone}"))
    return instant
