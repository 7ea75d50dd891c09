"""Time zones, as files and users name them."""

import datetime as dt
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

OFFSET_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST", "BST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    "EEST": 3,
}
# Only in a column of zones: beside a time, EST often stands for whichever of the two applies.
_OTHER_OFFSET_HOURS = {
    "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "AEST": 10, "AEDT": 11,
}  # fmt: skip
_OFFSET_NAME = re.compile(r"\b(?:utc|gmt|time ?zone|tz) ?offset(?: (?:in )?(sec|s\b|min|h))?")

# Exchanges write "CET" over a column that follows summer time too.
_CLOCKS = {
    **dict.fromkeys(("CET", "CEST", "MEZ", "MESZ"), "Europe/Brussels"),
    **dict.fromkeys(("EET", "EEST"), "Europe/Helsinki"),
    **dict.fromkeys(("WET", "WEST"), "Europe/Lisbon"),
    "BST": "Europe/London",
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?")
_ZONE_IN_TEXT = re.compile(
    r"(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific)/[\w/+-]+"
    r"|GMT/BST|(?:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?"
    rf"|(?<![A-Z])(?:{'|'.join(_CLOCKS)})(?![A-Za-z])|(?<![a-zA-Z])(?:[uU]tc|gmt|cest|cet|eet)(?![a-z])"
    r"|(?<=[a-z])Utc|\b(?:[gG]mt|[uU]tc)(?=interval|time|date|hour|\b)"
)
# Two offsets, or Windows' "(UTC+01:00) Amsterdam", mean summer time without saying whose.
_UNSURE = re.compile(
    r"(?:UTC|GMT) ?[-+][\d:]+ ?/ ?(?:UTC|GMT)? ?[-+]?[\d:]+|\((?:UTC|GMT)[-+]\d\d:\d\d\)(?= [A-Z][a-z])"
)


def offset_minutes(text: str) -> int | None:
    """The offset from UTC that `Z`, `+01:00`, `UTC+1` or `CEST` stands for."""
    if (hours := OFFSET_HOURS.get(text, _OTHER_OFFSET_HOURS.get(text))) is not None:
        return hours * 60
    match = _OFFSET.fullmatch(text)
    if match is None or int(match[2]) > 23:
        return None
    return (int(match[2]) * 60 + int(match[3] or 0)) * (-1 if match[1] == "-" else 1)


def stated_offset(name: str, value: str) -> str | None:
    """`UTC+02:00` for the value 7200 under the words `utc offset seconds`, or 2 under `utc offset`."""
    unit = _OFFSET_NAME.search(name)
    if unit is None:
        return None
    minutes = None if unit[1] and ":" not in value else offset_minutes(value)
    if minutes is None and re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", value):
        minutes = round(float(value) * {"s": 1 / 60, "m": 1, "h": 60}[(unit[1] or "h")[0]])
    if minutes is None or abs(minutes) > 14 * 60:
        return None
    return "UTC{}{:02}:{:02}".format("-+"[minutes >= 0], *divmod(abs(minutes), 60)) if minutes else "UTC"


def named_zone(name: str) -> dt.tzinfo | None:
    """The zone of a name such as `Europe/Oslo`, `CET` or `UTC+1`, or None."""
    if clock := _CLOCKS.get(name.upper().split("/")[-1]):
        return ZoneInfo(clock)
    if (minutes := offset_minutes(name.upper())) is not None:
        return dt.timezone(dt.timedelta(minutes=minutes))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def offsets_in(texts: Sequence[str]) -> list[str]:
    return re.findall(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", "\n".join(texts))


def stated_zone(column: str, titles: tuple[str, ...]) -> str | None:
    """The zone named in a time column's header, or else for it in the text above the table."""
    about_column = rf"(?<!\w){re.escape(column)}\W+(?:(?:is|in)\W+)*(.{{,40}})"
    about_all = r"(?:time ?zone|zeitzone|zona horaria|\btimes(?:tamps)? (?:are )?in)(.{,40})"
    column, above = _UNSURE.sub("", column), _UNSURE.sub("", "\n".join(titles))
    for found in (_ZONE_IN_TEXT.search(column), *map(_ZONE_IN_TEXT.match, re.findall(about_column, above))):
        if found and named_zone(found[0]):
            return found[0]
    for text in re.findall(about_all, above, re.IGNORECASE):
        if (found := _ZONE_IN_TEXT.search(text)) and named_zone(found[0]):
            return found[0]
    return None
