"""A trades file: `period` or `time_utc`, `market`, `volume_mw` and `price`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.case.schema import Case
from windbid.models.day.state import Trade
from windbid.models.markets.costs import EnergyMarket
from windbid.models.markets.short_term import ShortTermMarket
from windbid.series.formats.cells import frame_grid
from windbid.series.formats.detection import read_grid
from windbid.series.tables.numbers import is_missing
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.table import Table, bare_name, find_table, listing
from windbid.series.times.calendar import Calendar
from windbid.series.times.issue_times import read_issue_times

TableLike: TypeAlias = Path | pd.DataFrame

_COLUMNS = {
    "period": r"period",
    "time_utc": r"time(_?stamp)?(_utc)?|(delivery_)?start(_utc)?",
    "market": r"market",
    "volume_mw": r"volume(_?mw)?",
    "price": r"price(_[a-z]{3}_mwh)?",
}
_MOST_FAULTS = 10
_MOST_TIMES_THE_PLANT = 20


def open_table(source: TableLike, name: str) -> Table:
    return find_table(read_grid(source) if isinstance(source, Path) else frame_grid(source, name))


def known_columns(table: Table) -> dict[str, str]:
    """The table's own name for each column that a trades file may have."""
    found: dict[str, str] = {}
    for key, pattern in _COLUMNS.items():
        names = [
            name
            for name in table.columns
            if re.fullmatch(pattern, bare_name(name).replace("timeutc", "time"))
        ]
        if len(names) > 1:
            raise table.fault(None, f"has several columns for `{key}`: {listing(names)}")
        if names:
            found[key] = names[0]
    return found


def trades_in(table: Table, case: Case, notes: list[str]) -> tuple[Trade, ...]:
    """One for each row. An award of reserve may lack its price."""
    columns, calendar = known_columns(table), case.delivery.calendar()
    if problems := list(_layout_problems(table, columns)):
        raise InputError(*(Fault(table.name, problem) for problem in problems))
    if not table.lines:
        notes.append(f"{table.name} has no trades")
        return ()
    faults: list[Fault] = []
    periods = periods_of(table, columns, calendar, notes, faults)
    volumes, prices = (table.numbers(columns[key]) for key in ("volume_mw", "price"))
    reserves = [name for part in case.parts() for name in part.capacity_markets()]
    known = [*(market.market_name for market in case.each(EnergyMarket)), *reserves]
    by_spelling = {bare_name(name): name for name in known}
    cells = [re.sub(r"^'(?=[-=+@])", "", cell) for cell in table.columns[columns["market"]]]
    markets = [cell if cell in known else by_spelling.get(bare_name(cell), cell) for cell in cells]
    for row, market in enumerate(markets):
        lacks_price = np.isnan(prices[row]) and market not in reserves
        for key, lacks in (
            ("market", not market),
            ("volume_mw", np.isnan(volumes[row])),
            ("price", lacks_price),
        ):
            if lacks:
                faults.extend(table.fault(row, f"the trade has no `{key}`").faults)
        if market in reserves and volumes[row] < 0:
            faults.extend(table.fault(row, f"an award of `{market}` cannot be negative").faults)
    made = tuple(
        map(Trade, np.nan_to_num(periods).astype(int).tolist(), markets, volumes.tolist(), prices.tolist())
    )
    _check_sizes(table, made, case, notes, faults)
    raise_first(faults, table)
    notes.extend(_repeats(table, made, case))
    if others := [market for market in dict.fromkeys(markets) if market not in known]:
        notes.append(
            f"{table.name}: {listing(others)} is taken as energy traded elsewhere, with no fee; "
            f"the case's own markets are {listing(known)}"
        )
    return made


def _check_sizes(
    table: Table, trades: Sequence[Trade], case: Case, notes: list[str], faults: list[Fault]
) -> None:
    """Against the assets' nameplates, where every asset has one."""
    plates = [
        max(
            (x for key, x in vars(asset).items() if key.endswith("mw") and isinstance(x, float)),
            default=np.inf,
        )
        for asset in case.assets()
    ]
    size_mw, large = sum(plates), list[Fault]()
    for row, trade in enumerate(trades):
        if 0 < 2 * size_mw < abs(trade.volume_mw):
            said = f"{trade.volume_mw:g} MW is far beyond the plant's {size_mw:g} MW; is the volume in kW?"
            is_absurd = abs(trade.volume_mw) > _MOST_TIMES_THE_PLANT * size_mw
            (faults if is_absurd else large).extend(table.fault(row, said).faults)
    notes.extend(map(str, large[:_MOST_FAULTS]))


def _repeats(table: Table, trades: Sequence[Trade], case: Case) -> Iterator[str]:
    """Rows that say the same as an earlier one. The short-term markets often trade a volume twice."""
    often, first = {market.market_name for market in case.each(ShortTermMarket)}, dict[str, int]()
    repeated = [
        (row, first[repr(trade)])
        for row, trade in enumerate(trades)
        if trade.volume_mw and trade.market not in often and first.setdefault(repr(trade), row) != row
    ]
    for row, earlier in repeated[:_MOST_FAULTS]:
        said = f"repeats the trade of line {table.lines[earlier]}, and both count; remove one if it is a copy"
        yield from map(str, table.fault(row, said).faults)
    if len(repeated) > _MOST_FAULTS:
        yield f"{table.name}: {len(repeated) - _MOST_FAULTS} more rows repeat an earlier trade"


def raise_first(faults: list[Fault], table: Table) -> None:
    if faults:
        more = [Fault(table.name, f"and {len(faults) - _MOST_FAULTS} more faults")]
        raise InputError(*faults[:_MOST_FAULTS], *more[: len(faults) > _MOST_FAULTS])


def _layout_problems(table: Table, columns: dict[str, str]) -> Iterator[str]:
    has = f"its columns are {listing(list(table.columns))}"
    if not columns.keys() & {"period", "time_utc"}:
        yield f"has no column `period` or `time_utc`; {has}"
    yield from (f"has no column `{x}`; {has}" for x in ("market", "volume_mw", "price") if x not in columns)
    for key, wrong, unit in (
        ("volume_mw", r"\b([kg]wh?|mwh)\b", "MW"),
        ("price", r"\b[kg]wh\b", "money per MWh"),
    ):
        if re.search(wrong, columns.get(key, ""), re.IGNORECASE):
            yield f"`{columns[key]}` must be in {unit}"
    for name, cells in table.columns.items():
        if bare_name(name) in ("side", "direction", "buy/sell", "buy_sell"):
            yield f"has a column `{name}`; remove it, and give purchases a negative volume"
        if bare_name(name) == "strategy" and len(set(cells)) > 1:
            yield "has the trades of several strategies; keep the rows of one"


def periods_of(
    table: Table, columns: dict[str, str], calendar: Calendar, notes: list[str], faults: list[Fault]
) -> Floats:
    """Each row's period, by its number or its time. Where it has both, they must agree."""
    count = len(table.lines)
    periods = table.numbers(columns["period"]).copy() if "period" in columns else np.full(count, np.nan)
    timed = [
        row
        for row, cell in enumerate(table.columns.get(columns.get("time_utc", ""), ()))
        if not is_missing(cell)
    ]
    wrong: dict[int, str] = {}
    if timed and calendar.day is not None:
        column, zone = columns["time_utc"], calendar.timezone
        starts_s, found = read_issue_times(table.select(timed), column, zone, ReadOptions())
        notes.extend(f"{table.name}: {note}" for note in found if "issued" not in note)
        numbers = 1 + (starts_s - calendar.starts_utc[0].timestamp()) / (60 * calendar.period_minutes)
        for row, number, start_s in zip(timed, numbers, starts_s, strict=True):
            cell, day = table.columns[column][row], pd.Timestamp(start_s, unit="s", tz=zone).date()
            if day != calendar.day:
                wrong[row] = f"`{cell}` is for {day}, but the case's delivery day is {calendar.day}"
            elif number % 1:
                wrong[row] = f"`{cell}` is not the start of a period of {calendar.period_minutes} minutes"
            elif periods[row] != number and not np.isnan(periods[row]):
                wrong[row] = f"`{cell}` is period {number:g}, but the row says period {periods[row]:g}"
            periods[row] = number
    for row in np.flatnonzero(~np.isin(periods, calendar.numbers)).tolist():
        untimed = "has no period" + (", and a time needs delivery.day" if row in timed else " and no time")
        outside = f"period {periods[row]:g} is not one of the day's 1 to {calendar.periods}"
        wrong.setdefault(row, untimed if np.isnan(periods[row]) else outside)
    faults.extend(fault for row in sorted(wrong) for fault in table.fault(row, wrong[row]).faults)
    return periods
