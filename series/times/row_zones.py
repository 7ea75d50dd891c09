"""The time zone as the rows give it: in a column of its own, or written after a time."""

import re
from collections.abc import Sequence

from windbid.series.tables.table import Table, words
from windbid.series.times.period_ends import names_an_end
from windbid.series.times.zones import named_zone, offset_minutes, stated_offset

_ZONE_COLUMN = re.compile(r"time ?zone|zeitzone|tidszone|fuseau|zona horaria|\btz\b")
# Not WEST: that names price zones too.
_UNMISTAKABLE = {"UTC", "GMT", "CET", "CEST", "MEZ", "MESZ", "EET", "EEST"}
_AFTER_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)? ?(\+\d\d:?\d\d|[A-Z]{1,4})")


def row_zones(table: Table, day_part: str | None) -> Sequence[str] | None:
    """Each row's zone or offset, if they all have one."""
    # A fixed offset goes before a zone's name.
    for name in sorted(table.columns, key=lambda name: (names_an_end(name), "offset" not in words(name))):
        cells, spaced = table.columns[name], words(name)
        if stated_offset(spaced, cells[0]):
            offsets = {cell: stated_offset(spaced, cell) or "" for cell in set(cells)}
            cells = [offsets[cell] for cell in cells]
        elif name == day_part and _AFTER_CLOCK.fullmatch(cells[0]):
            cells = [match[1] if (match := _AFTER_CLOCK.fullmatch(cell)) else "" for cell in cells]
        elif _ZONE_COLUMN.search(spaced):
            cells = [f"+{cell}" if cell.isdigit() else cell for cell in cells]
        elif cells[0] not in _UNMISTAKABLE:
            continue
        zones = set(cells)
        if all(offset_minutes(zone) is not None for zone in zones) or (
            len(zones) == 1 and named_zone(cells[0])
        ):
            return cells
    return None
