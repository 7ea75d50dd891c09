"""What particular publishers leave unsaid. To teach the reader another one, add an entry to PUBLISHERS."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from windbid.series.formats import entsoe_xml, mscons
from windbid.series.formats.cells import CellGrid
from windbid.series.publishers.layouts import aemo_tables, omie_prices, omie_report, open_meteo_tables
from windbid.series.tables.layouts import period_table
from windbid.series.tables.options import Conventions
from windbid.series.tables.table import Table, bare_name, fold
from windbid.series.times.stamps import shows_time_of_day


@dataclass(frozen=True)
class Publisher:
    """How one publisher's files are recognised, and what they leave unsaid."""

    conventions: Conventions
    columns: tuple[str, ...] = ()
    """Patterns that must each fit a column's name, in lower case with `_` between words and no unit."""
    opening: str | None = None
    """Or a pattern for the start of the file: its first two rows in lower case, with `|` between cells."""
    tables: Callable[[CellGrid], list[Table]] | None = None
    """With `opening`: how to get tables from a layout that no other publisher has."""
    form: str | None = None
    """Or the format that only this publisher uses."""
    only_if: Callable[[Table], bool] = lambda _: True


def _is_within_hours(table: Table) -> bool:
    return any(re.search(r" \d\d?:(?!00)\d\d", cell) for cell in table.columns[table.find("Time Stamp")])


def _has_aemo_times(table: Table) -> bool:
    """Britain's settlement date is a mere date, and others do not write these names in capitals."""
    names = [name for name in table.columns if bare_name(name) in ("settlementdate", "interval_datetime")]
    has_ids = any(re.fullmatch("region(id)?|duid|interconnectorid|rrp", fold(name)) for name in table.columns)
    return (has_ids or names[0].isupper()) and shows_time_of_day(table.columns[names[0]])


def _is_open_meteo(table: Table) -> bool:
    """Its facts stand above the table, at the top of a JSON reply, or in each of its rows."""
    names = " ".join([*dict(table.facts), *table.columns, *table.titles])
    return "latitude" in names and "utc_offset_seconds" in names


_AEMO_TIME = "settlement_?date|interval_datetime|datetime|periodid"
_AEMO = Conventions(
    "AEMO", zone="UTC+10", stamped="end", time_column=_AEMO_TIME, labels=("INTERVENTION", "RUNNO")
)
_NEW_YORK = Conventions("NYISO", zone="America/New_York", day_first=False)
_ENTSOE = Conventions(
    "ENTSO-E",
    time_column="start",
    end_column="end",
    main_rows=(
        "inBiddingZone_Domain.mRID",
        "the series of consumption are left out; `where` on `outBiddingZone_Domain.mRID` chooses them",
    ),
)
# Means, sums and maxima of the hour or quarter-hour before the time. `..._instant` are not, nor daily sums.
_OPEN_METEO = Conventions(
    "Open-Meteo",
    ending_columns=r"(?!.*_(instant|sum|max|min|mean|hours)(_|$))(.*\.)?(\w+_radiation|\w+_irradiance|"
    r"precipitation|rain|showers|snowfall(?!_height)|sunshine_duration|wind_?gusts|(et0_fao_)?evapotranspiration)(_.*)?",
)
_FEED = Conventions("a feed of windbid's", issued_column="issued", unit="MW", may_be_empty=True)
_OMIE = Conventions("OMIE", may_be_empty=True)

PUBLISHERS = (
    Publisher(_AEMO, opening=r"(c\|.*\n)?i\|\w+\|\w*\|\d+\|", tables=aemo_tables),
    Publisher(_AEMO, ("settlementdate|interval_datetime",), only_if=_has_aemo_times),
    Publisher(_AEMO, ("settlement_date", "spot_price", "scheduled_demand")),
    Publisher(_AEMO, ("datetime", "predispatchseqno")),
    Publisher(_ENTSOE, form=entsoe_xml.FORM),
    Publisher(
        Conventions("MSCONS", time_column="start", end_column="end", labels=("location",)), form=mscons.FORM
    ),
    Publisher(
        _FEED,
        ("issued",),
        only_if=lambda table: sorted(map(bare_name, table.columns)) == ["issued", "time_utc", "value"],
    ),
    Publisher(
        Conventions("ERCOT", zone="America/Chicago", day_first=False),
        ("hour_?end(ing)?|deliveryhour", "ercot|dstflag|repeated_hour_flag"),
    ),
    # NYISO's real-time prices and fuel mix mark the ends of their five minutes, and its hourly files starts.
    Publisher(
        replace(_NEW_YORK, stamped="end", period_s=300),
        ("time_stamp", "ptid|fuel_category", "lbmp|gen_mwh?|.*reserve|.*regulation.*"),
        only_if=_is_within_hours,
    ),
    Publisher(_NEW_YORK, ("time_stamp", "ptid")),
    Publisher(_OMIE, opening=r"marginalp[di]bc(pt)?\b", tables=omie_prices),
    Publisher(_OMIE, opening=r"om(ie|el) - mercado.*\n\|", tables=omie_report),
    Publisher(
        _OPEN_METEO, opening=r"(location_id\|)?latitude\|.*utc_offset_seconds", tables=open_meteo_tables
    ),
    Publisher(_OPEN_METEO, (".*",), only_if=_is_open_meteo),
    Publisher(
        Conventions("regelleistung.net", zone="Europe/Berlin", labels=("TENDER_NUMBER",)),
        ("date_from|delivery_date", "product(name)?", "product_type|type_of_reserves"),
    ),
)


def period_tables(grid: CellGrid) -> list[Table]:
    """The grid's tables, with one row a period and their publisher's conventions."""
    opening = _opening(grid)
    for one in PUBLISHERS:
        if one.tables and one.opening and re.match(one.opening, opening) and (tables := one.tables(grid)):
            return [
                replace(table, conventions=replace(one.conventions, period_s=table.conventions.period_s))
                for table in tables
            ]
    return [_with_conventions(period_table(grid), grid.form)]


def has_own_layout(grid: CellGrid) -> bool:
    """Whether it opens like the files of a publisher whose tables are found in a way of their own."""
    return any(one.opening and re.match(one.opening, _opening(grid)) for one in PUBLISHERS)


def _opening(grid: CellGrid) -> str:
    return "\n".join(fold("|".join(row[:100])) for row in grid.rows[:2])


def _with_conventions(table: Table, form: str) -> Table:
    names = [bare_name(name) for name in table.columns]
    for one in PUBLISHERS:
        has_columns = all(any(re.fullmatch(pattern, name) for name in names) for pattern in one.columns)
        if one.form == form or (one.columns and has_columns and one.only_if(table)):
            return replace(table, conventions=one.conventions)
    return table
