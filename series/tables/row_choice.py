"""Choosing rows with `where`, and asking for it where several series share a table."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from windbid.series.tables.table import Table, fold, listing, words
from windbid.series.times.day_parts import product_kind
from windbid.series.times.stamps import Seconds
from windbid.series.times.time_columns import TimeColumns, names_an_issue

Marks = Mapping[str, tuple[str, ...]]
"""Columns, each with the values that mark a row."""

_TRUTHS = (("1", "1,0", "true", "yes"), ("0", "0,0", "false", "no"))
_AUCTION_NAME = re.compile(r"(auction )?sequence|auction( name)?|classification sequence .*")
_KIND_NAME = re.compile(
    r"(price |bidding |delivery )?(area|zone)|map code|region( ?id)?|currency( unit name)?|market|"
    r"(in|out) domain m rid|contract market agreement type|mkt psr type psr type|production type|"
    r"(flow |energy )?direction( direction)?|imbalance price category|obis( code)?"
)
_UNIT_NAME = re.compile(r"turbin|wtg|wea|wec|anlage|unit|duid|asset|plant|farm|park|device|\bid\b")
_NO_AUCTION = ("", "without sequence")
_MOST_AUCTIONS = 9
# In words, or as OBIS codes.
_CONSUMED = re.compile(r"consum|verbrauch|bezug|forbru|import|^1-\d+:1\.")
_GENERATED = re.compile(r"generat|produ[ck]|erzeug|einspeis|export|^1-\d+:2\.")


def rows_where(table: Table, column: str, wanted: str) -> list[int]:
    """The rows whose cell in that column fits. Raises InputError, with the values there are, if none does."""
    cells = table.columns[column]
    present = list(dict.fromkeys(cells))
    fits = set(_fitting(present, wanted))
    if not fits:
        raise table.fault(None, f"no row has `{column}` = `{wanted}`; it has {listing(present)}")
    return [row for row, cell in enumerate(cells) if cell in fits]


def has_value(table: Table, column: str, wanted: Sequence[str]) -> list[bool]:
    """For each row, whether it has one of the values. `true` also finds `1` and `yes`, and the reverse."""
    cells = table.columns[table.find(column)]
    present = list(dict.fromkeys(cells))
    alike = [word for one in wanted for word in next((s for s in _TRUTHS if fold(one) in s), [one])]
    fits = {cell for one in alike for cell in _fitting(present, one)}
    return [cell in fits for cell in cells]


def _fitting(present: Sequence[str], wanted: str) -> list[str]:
    key, folded = fold(wanted), {cell: fold(cell) for cell in present}
    if same := [cell for cell, text in folded.items() if text.removesuffix(".0") == key.removesuffix(".0")]:
        return same
    # `DK1` for ENTSO-E's `BZN|DK1`, and `1` for its `Sequence 1`.
    parts = {cell: re.split(r"\s*[|:()]\s*|(?:sequence )+", text) for cell, text in folded.items()}
    if "*" in key:
        whole = [cell for cell, text in folded.items() if _fits_pattern(text, key)]
        return whole or [cell for cell in present if any(_fits_pattern(part, key) for part in parts[cell])]
    fits = [cell for cell in present if key and key in parts[cell]]
    return fits if len(fits) == 1 else []


def _fits_pattern(text: str, pattern: str) -> bool:
    return fnmatchcase(text, re.sub(r"[?\[]", r"[\g<0>]", pattern))


def where_flag(column: str, value: str) -> str:
    """As it can be pasted into a shell."""
    value = re.sub(r"^(?:Sequence )+(?=\d+$)", "", value)
    return f"--where {shlex.quote(f'{column}={value}')}"


@dataclass(frozen=True)
class RowChoice:
    """What tells apart the rows of `wanted` that belong to different series."""

    table: Table
    times: TimeColumns
    value_columns: Sequence[str]
    wanted: str
    summed: str | None

    def refuse_rivals(self, rows: Seconds, time: Seconds) -> None:
        """Several areas, units or kinds share the file. `time` is equal for those of the rows that clash."""
        flags: list[str] = []
        choices: list[str] = []
        # The example must leave one row a time, which may take several columns.
        while rivals := self._rivals(rows, time):
            choices += [name for name in rivals[: 1 if choices else 2] if name not in choices]
            cells = np.array(self._labels[rivals[0]])[rows]
            clashing = cells[np.isin(time, time[1:][np.diff(time) == 0])]
            value = min(clashing.tolist(), key=_likeliest_first)
            flags.append(where_flag(rivals[0], value))
            rows, time = rows[cells == value], time[cells == value]
        if not flags:
            return
        options = "; ".join(
            f"`{name}` is one of {listing(sorted(set(self._labels[name])), 20)}" for name in choices
        )
        message = f"has several rows for one time. Choose with `where` ({' '.join(flags)}): {options}"
        first = shlex.quote(choices[0])
        if names_an_issue(choices[0]) and choices[0] in self.times.every:
            message += f". For each period's newest row, set `issued` (--issued {first})"
        elif _UNIT_NAME.search(words(choices[0])) and self.summed is None:
            message += f". To add them up, set `sum_over` (--sum-over {first})"
        if choices[0] in self.times.every and choices[0] != self.times.day_part:
            message += f". The times were taken from `{self.times.date}`; `time_column` names another"
        raise self.table.fault(None, message)

    def one_auction(self, rows: Seconds, asked: Sequence[str], notes: list[str]) -> tuple[str, str] | None:
        """Rows of different series may also follow each other. `asked` are the columns chosen by `where`."""
        auction = None
        for name, cells in self.table.columns.items():
            is_auction = _AUCTION_NAME.fullmatch(words(name))
            if name in (*asked, self.wanted, self.summed, *self.times.every) or not (
                is_auction or _KIND_NAME.fullmatch(words(name))
            ):
                continue
            values = sorted({cells[row] for row in rows.tolist()})
            named = [value for value in values if fold(value) not in _NO_AUCTION]
            # A logger's sequence counts its rows.
            if is_auction and (len(named) > _MOST_AUCTIONS or 2 < len(named) == len(rows)):
                continue
            if is_auction and len(named) > 1:
                message = (
                    f"has rows of several auctions, which would be joined. Choose one with `where` "
                    f"({where_flag(name, named[0])}): `{name}` is one of {listing(values)}"
                )
                raise self.table.fault(None, message)
            if len(values) > 1:
                notes.append(f"rows that differ in `{name}` are joined: {listing(values, 5)}")
            if is_auction and named:
                auction = name, named[0]
        return auction

    @cached_property
    def _labels(self) -> dict[str, Sequence[str]]:
        """The columns that may name a series. A product such as POS_08_12 names one beside its hours."""
        end = self.table.conventions.end_column
        labels = {
            name: cells
            for name, cells in self.table.columns.items()
            if name not in (self.wanted, self.times.date, self.times.day_part, end)
        }
        if self.times.day_part is not None:
            products = self.table.columns[self.times.day_part]
            kinds = {cell: product_kind(cell) for cell in set(products)}
            labels[self.times.day_part] = [kinds[cell] for cell in products]
        return labels

    def _rivals(self, rows: Seconds, time: Seconds) -> list[str]:
        """The columns that tell rows of the same time apart, the best first."""
        again = np.flatnonzero(np.diff(time) == 0)
        pairs = list(zip(rows[again].tolist(), rows[again + 1].tolist(), strict=True))
        ranks = {}
        for name, cells in self._labels.items():
            distinct = sum(cells[one] != cells[other] for one, other in pairs)
            is_value = name in self.value_columns and not _AUCTION_NAME.fullmatch(words(name))
            if distinct and (not is_value or _are_codes([cells[row] for row in rows], distinct, len(pairs))):
                is_time = name in self.times.every and name != self.times.day_part
                ranks[name] = (is_time, not _AUCTION_NAME.fullmatch(words(name)), -distinct)
        return sorted(ranks, key=ranks.__getitem__)


def _likeliest_first(value: str) -> tuple[bool, bool, bool, str]:
    """Orders the values that `where` could choose: a producer wants what was generated, not consumed."""
    text = fold(value)
    return text in _NO_AUCTION, bool(_CONSUMED.search(text)), not _GENERATED.search(text), value


def _are_codes(cells: Sequence[str], told_apart: int, repeats: int) -> bool:
    """Whole numbers that name a zone or a turbine: each is in many rows, and they explain the repeats."""
    codes = set(cells)
    is_common = repeats >= len(cells) / 4 and told_apart > repeats / 2
    return is_common and len(codes) <= len(cells) / 2 and all(code.isdigit() for code in codes)
