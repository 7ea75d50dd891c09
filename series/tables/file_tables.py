"""A file's tables, and which of them hold a column: one, or several that follow each other in time."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

from windbid.errors import Fault, InputError, suggestion
from windbid.series.formats.cells import CellGrid
from windbid.series.publishers.conventions import has_own_layout, period_tables
from windbid.series.tables.options import ReadOptions
from windbid.series.tables.sections import sections
from windbid.series.tables.sheet import Sheet
from windbid.series.tables.table import Table, fold, listing
from windbid.series.times.stamps import holds_stamps
from windbid.series.times.zones import stated_zone


class FileTables:
    """The tables of one file: its sheets, its lists of records, or tables that stand one above the other."""

    def __init__(self, grids: Sequence[CellGrid], options: ReadOptions) -> None:
        self.options, self.name = options, grids[0].name
        self.tables: list[Table] = []
        self._inherited = {grid.sheet: grid.inherited for grid in grids}
        parts = [[grid] if has_own_layout(grid) else sections(grid) for grid in grids]
        self._lower = {grid.sheet for part in parts for grid in part[1:]}
        grids = [grid for part in parts for grid in part]
        self._notes = list(dict.fromkeys(note for grid in grids for note in grid.notes))
        self._sheets: dict[tuple[Table, ...], Sheet] = {}
        longest = max(len(grid.rows) for grid in grids)
        for grid in grids:
            try:
                self.tables += period_tables(grid)
            except InputError as error:
                # A sheet of remarks need not be a table, but one of data must not be passed over.
                if len(grid.rows) == longest or any(holds_stamps("", row[:1]) for row in grid.rows[-9:]):
                    place = f" (sheet `{grid.sheet}`)" if len(grids) > 1 else ""
                    raise InputError(*(Fault(f.where + place, f.message) for f in error.faults)) from None
        names = [table.sheet for table in self.tables]
        if options.sheet in names:
            self.tables = [table for table in self.tables if table.sheet == options.sheet]
        elif own := [table for table in self.tables if table.sheet.startswith(f"{options.sheet} table ")]:
            self.tables = own
        elif options.sheet is not None and len(names) > 1:
            message = f"has no sheet `{options.sheet}`; {suggestion(options.sheet, names)}"
            raise InputError(Fault(self.name, message))

    @property
    def cells(self) -> int:
        return sum(len(table.lines) * len(table.columns) for table in self.tables)

    def sheet(self, column: str | None) -> Sheet:
        """The rows that hold the column. Without one, those of the longest table."""
        holders = self._holders(column) if len(self.tables) > 1 else tuple(self.tables)
        if holders not in self._sheets:
            notes = list(self._notes)
            table = self._joined(holders, notes) if len(holders) > 1 else holders[0]
            self._sheets[holders] = Sheet(table, self.options, notes)
        return self._sheets[holders]

    def _holders(self, column: str | None) -> tuple[Table, ...]:
        """The tables with times, and among them those whose name for the column fits best."""

        def rank(table: Table) -> tuple[bool, int, bool]:
            has_times = bool(table.lines) and any(holds_stamps(*one) for one in table.columns.items())
            fit, names = table.ranked_matches(column) if column is not None else (0, [])
            is_inherited = any(name in self._inherited.get(table.sheet, ()) for name in names)
            # Case, spacing and units may differ between the sheets of a year.
            return not has_times, max(fit, 2), is_inherited

        ranks = [rank(table) for table in self.tables]
        holders = [table for table, one in zip(self.tables, ranks, strict=True) if one == min(ranks)]
        if min(ranks)[0] or (column is not None and not holders[0].matches(column)):
            return (max(holders, key=lambda table: len(table.lines)),)
        return tuple(holders)

    def _joined(self, tables: Sequence[Table], notes: list[str]) -> Table:
        """The longest table, and all that have its columns of time but other times in them."""
        bare = self.options.model_copy(update={"where": {}})
        sheets = [Sheet(table, bare) for table in tables]
        lower = self._lower
        sheets.sort(key=lambda one: (one.table.sheet in lower, -len(one.table.lines)))
        longest = sheets[0]
        seen: set[tuple[str, ...]] = set()
        parts, rivals = {}, []
        for sheet in sheets:
            table, names = sheet.table, (sheet.times.date, sheet.times.day_part)
            times = set(zip(*(table.columns[name] for name in names if name), strict=True))
            is_alike = names == (longest.times.date, longest.times.day_part) and _share_columns(
                sheet, longest
            )
            # A table below another may spell its hours differently, so only its dates are compared.
            dates = set(table.columns[sheet.times.date]) if table.sheet in lower else set()
            is_again = len(dates & {time[0] for time in seen}) > len(dates) / 2
            if is_alike and not is_again and len(times & seen) <= len(times) / 2:
                seen |= times
                parts[table.sheet] = table
            else:
                rivals.append(table)
        if below := [table.sheet for table in rivals if table.sheet in lower]:
            notes.append(f"the first table is read; `sheet` chooses one below it: {listing(below, 5)}")
            rivals = [table for table in rivals if table.sheet not in lower]
        if any(len(table.lines) > len(longest.table.lines) / 2 for table in rivals):
            choices = [table.sheet for table in tables]
            message = (
                f"has tables on several sheets. Set `sheet` to one of {', '.join(choices)} "
                f"(--sheet {shlex.quote(longest.table.sheet)})"
            )
            raise InputError(Fault(self.name, message))
        if rivals:
            notes.append(f"shorter tables are left out: {listing([table.sheet for table in rivals], 5)}")
        ordered = [parts[table.sheet] for table in tables if table.sheet in parts]
        if len(ordered) == 1:
            return next(table for table in tables if table.sheet in parts)
        notes.append(f"{len(ordered)} sheets are joined, from `{ordered[0].sheet}` to `{ordered[-1].sheet}`")
        return _stacked(ordered, longest)


Book = FileTables
"""Its name in release 1.0."""


def _share_columns(one: Sheet, other: Sheet) -> bool:
    return any(one.table.ranked_matches(name)[0] <= 2 for name in other.value_columns)


def _stacked(tables: Sequence[Table], longest: Sheet) -> Table:
    """One under the other, with empty cells where a table lacks a column."""
    zones = {stated_zone(longest.times.date, table.titles) for table in tables} - {None}
    if len(zones) > 1:
        raise longest.table.fault(None, "has sheets in different time zones. Choose one with `sheet`")
    columns: dict[str, list[str]] = {name: [] for name in longest.table.columns}
    count = 0
    for table in tables:
        for name, cells in table.columns.items():
            same = [known for known in columns if fold(known) == fold(name)]
            columns.setdefault(name if name in columns or not same else same[0], [""] * count).extend(cells)
        count += len(table.lines)
        for stack in columns.values():
            stack.extend([""] * (count - len(stack)))
    return replace(
        longest.table,
        columns=dict(columns),
        lines=[line for table in tables for line in table.lines],
        titles=tuple(title for table in tables for title in table.titles),
        row_sheets=[table.sheet for table in tables for _ in table.lines],
    )
