"""Adding cleared trades to a trades file."""

import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from windbid.errors import Fault, InputError
from windbid.locking import locked
from windbid.models.case.schema import Case
from windbid.models.day.state import Trade
from windbid.models.day.trades_file import known_columns, open_table, trades_in
from windbid.reports.files import csv_bytes, write_whole
from windbid.reports.tables.decisions import trades_table

_WAIT_SECONDS = 60.0


@dataclass(frozen=True)
class Added:
    trades: int
    backup: Path | None


def add_to_file(
    path: Path, new: Sequence[Trade], given: Sequence[Trade], case: Case, replace: bool, notes: list[str]
) -> Added:
    """An auction clears once, so other trades in it are in conflict, unless the bids were `given` them."""
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".json", ".parquet", ".zip", ".gz"):
        raise InputError(Fault(str(path), "trades are written as CSV; name a .csv file"))
    if path.exists() and not path.is_file():
        return _add(path, new, given, case, replace, notes)
    real = path.resolve()
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        # From reading to writing, so that two auctions that are cleared at once both end up in the file.
        with locked(real.with_name(f".{real.name}.lock"), _WAIT_SECONDS):
            return _add(path, new, given, case, replace, notes)
    except TimeoutError:
        raise InputError(Fault(str(path), "is held by another `windbid clear`; try again")) from None
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be written: {error.strerror}")) from None


def _add(
    path: Path, new: Sequence[Trade], given: Sequence[Trade], case: Case, replace: bool, notes: list[str]
) -> Added:
    calendar, old, remarks = case.delivery.calendar(), tuple[Trade, ...](), pd.DataFrame()
    exists = path.is_file() and path.stat().st_size > 0
    if exists:
        table = open_table(path, "")
        old, used = trades_in(table, case, notes), known_columns(table).values()
        remarks = pd.DataFrame(
            {name: list(cells) for name, cells in table.columns.items() if name not in used}
        )
    standing, markets, rivals = Counter(map(_key, given)), {trade.market for trade in new}, []
    for row, trade in enumerate(old):
        if standing[_key(trade)] > 0:
            standing[_key(trade)] -= 1
        elif trade.market in markets:
            rivals.append(row)
    before, after = ({_key(x) for x in trades if x.volume_mw} for trades in ([old[k] for k in rivals], new))
    if rivals and before == after:
        return Added(0, None)
    # The same awards, now with their prices, are no conflict.
    is_update = {key[:3] for key in before} == {key[:3] for key in after} and not {
        key for key in before - after if key[3] != "nan"
    }
    if rivals and not (replace or is_update):
        names = " and ".join(dict.fromkeys(f"`{old[row].market}`" for row in rivals))
        message = f"has other trades in {names} already; give --replace to put these in their place"
        raise InputError(Fault(str(path), message))
    kept = sorted(set(range(len(old))) - set(rivals))
    whole = trades_table([*(old[row] for row in kept), *new], calendar)
    backup = None
    if exists:
        whole = whole.join(remarks.reindex(kept).reset_index(drop=True).astype(object))
        as_read = csv_bytes(trades_table(old, calendar).join(remarks.astype(object)))
        if (rivals and not is_update) or path.read_bytes() != as_read:
            backup = path.with_name(f"{path.name}.bak")
            write_whole(backup, path.read_bytes())
            shutil.copymode(path, backup)
    write_whole(path, csv_bytes(whole))
    return Added(len(new), backup)


def _key(trade: Trade) -> tuple[int, str, str, str]:
    """Equal for a trade and for what a spreadsheet saves of it."""
    return trade.period, trade.market, f"{round(trade.volume_mw, 6) + 0.0:.6f}", f"{trade.price + 0.0:.4f}"
