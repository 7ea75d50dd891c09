"""The time zone as the rows give it: in a column of its own, or written after a time."""

import re
from collections.abc import Sequence

from windbid.series.day_parts import names_an_end
from windbid.series.table import Table, words
from windbid.series.zones import named_zone, offset_minutes

_ZONE_COLUMN = re.compile(r"time ?zone|zeitzone|tidszone|fuseau|zona horaria|\btz\b|(utc|gmt) offset")
# Not WEST: that names price zones too.
_UNMISTAKABLE = {"UTC", "GMT", "CET", "CEST", "MEZ", "MESZ", "EET", "EEST"}
_AFTER_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)? ?(\+\d\d:?\d\d|[A-Z]{1,4})")


def row_zones(table: Table, day_part: str | None) -> Sequence[str] | None:
    """Each row's zone or offset, if they all have one."""
    for name in sorted(table.columns, key=names_an_end):
        cells = table.columns[name]
        if name == day_part and _AFTER_CLOCK.fullmatch(cells[0]):
            cells = [match[1] if (match := _AFTER_CLOCK.fullmatch(cell)) else "" for cell in cells]
        elif _ZONE_COLUMN.search(words(name)):
            cells = [f"+{cell}" if cell.isdigit() else cell for cell in cells]
        elif cells[0] not in _UNMISTAKABLE:
            continue
        zones = set(cells)
        if all(offset_minutes(zone) is not None for zone in zones) or (
            len(zones) == 1 and named_zone(cells[0])
        ):
            return cells
    return None
