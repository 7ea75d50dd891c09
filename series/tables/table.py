"""Named columns, found among a file's title rows, headers and comments."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, zip_longest

from windbid.errors import Fault, InputError
from windbid.series.formats.cells import CellGrid
from windbid.series.formats.text import check_cells
from windbid.series.tables.numbers import (
    Floats,
    NumberError,
    decimal_marks,
    is_missing,
    is_number,
    parse_numbers,
    plain_numbers,
)
from windbid.series.tables.options import Conventions
from windbid.series.times.zones import named_zone, stated_offset

_SAMPLE_ROWS = 200
_TIME_NAME = r"(date|time|stamp|\W)+"
_DATE_OR_CLOCK = re.compile(
    r"(?:[^\W\d_]{2,14}(?:-feira)?[.,]{0,2} ){0,2}\d{1,8}\w{0,2}[-/.:, ]+\w.*\d.*|\d+ ?[-:] ?\d+"
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|avg|mean|min|max|end)\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text cells, with each row's line in the file for messages."""

    name: str
    form: str
    columns: dict[str, Sequence[str]]
    lines: Sequence[int]
    """Each row's line in the file."""
    titles: tuple[str, ...] = ()
    """The text above the header."""
    separator: str = ","
    conventions: Conventions = field(default_factory=Conventions)
    sheet: str = ""
    row_sheets: Sequence[str] = ()
    """Each row's sheet, where several were joined."""
    prefix: str = ""
    """A dotted path that may be written before any column's name."""
    facts: tuple[tuple[str, str], ...] = ()
    """Named values that stand outside the table, in JSON or XML."""
    notes: tuple[str, ...] = ()
    """What had to be assumed about its layout."""

    def place(self, row: int) -> str:
        sheet = f"sheet `{self.row_sheets[row]}`, " if self.row_sheets else ""
        return f"{sheet}line {self.lines[row]}"

    def fault(self, row: int | None, message: str) -> InputError:
        """The error to raise about one row, or with None about the whole file."""
        return InputError(Fault(self.name if row is None else f"{self.name}, {self.place(row)}", message))

    def select(self, rows: Sequence[int]) -> "Table":
        """The same table with only those rows."""
        columns: dict[str, Sequence[str]] = {
            name: [cells[row] for row in rows] for name, cells in self.columns.items()
        }
        lines = [self.lines[row] for row in rows]
        sheets = [self.row_sheets[row] for row in rows] if self.row_sheets else ()
        return replace(self, columns=columns, lines=lines, row_sheets=sheets)

    def find(self, wanted: str) -> str:
        """The one column that the name fits. Raises InputError if there is none, or several."""
        matches = self.matches(wanted)
        if len(matches) > 1:
            raise self.fault(None, f"`{wanted}` fits several columns: {listing(matches)}")
        if not matches:
            raise self.fault(None, f"has no column `{wanted}`. Its columns are {listing(list(self.columns))}")
        return matches[0]

    def matches(self, wanted: str) -> list[str]:
        return self.ranked_matches(wanted)[1]

    def ranked_matches(self, wanted: str) -> tuple[int, list[str]]:
        """The columns of that name: exactly (rank 0), else whatever the case and spacing, else in part."""
        if wanted not in self.columns:
            wanted = wanted.removeprefix(self.prefix)
        if wanted in self.columns:
            return 0, [wanted]
        key, folded = fold(wanted), {name: fold(name) for name in self.columns}
        # Whole words only: `DK1` must not stand for `DK10`, nor `ES` for `prices`.
        part = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")
        kinds = (
            [name for name, text in folded.items() if text == key],
            [name for name in self.columns if spells(wanted, name)],
            [name for name, text in folded.items() if part.search(text)],
            [name for name in self.columns if f" {words(wanted)} " in f" {words(name)} "],
        )
        return next(((rank, names) for rank, names in enumerate(kinds, 1) if names), (len(kinds) + 1, []))

    def numbers(self, column: str, decimal: str | None = None) -> Floats:
        """A column's values, with NaN for the missing ones."""
        cells = self.columns[column]
        plain = plain_numbers(cells)
        if plain is not None and (decimal == "." or (decimal is None and self._has_points(cells))):
            return plain
        decimal = decimal or self._decimal_mark(column)
        try:
            return plain if plain is not None and decimal == "." else parse_numbers(cells, decimal)
        except NumberError as error:
            message = (
                f"`{cells[error.row]}` in column `{column}` is not a number like the others "
                f"(decimal mark `{decimal}`). Correct it, or empty the cell"
            )
            raise self.fault(error.row, message) from None

    def _has_points(self, cells: Sequence[str]) -> bool:
        """Between commas, 1.234 is about one, unless other columns have decimal commas in quotes."""
        if self.separator != ",":
            return False
        may_be_grouped = all(re.fullmatch(r"-?\d{0,3}|-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)
        return not may_be_grouped or self._proven_marks != {","}

    def _decimal_mark(self, column: str) -> str:
        cells = self.columns[column]
        proven, doubtful = decimal_marks(cells)
        if len(proven) == 2:
            # Most cells decide, so that the odd one out is the one reported.
            return "," if sum("," in cell for cell in cells) > sum("." in cell for cell in cells) else "."
        if proven or doubtful is None:
            return next(iter(proven), ".")
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        usual = "," if self.separator == ";" else "."
        # Beside 886, the number 1.273 is more likely a thousand than one.
        near_a_thousand = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        if usual in doubtful and not self._proven_marks and not near_a_thousand:
            return usual
        message = (
            f"`{doubtful}` in column `{column}` may hold a decimal mark or a thousands mark, and the rest "
            'of the file does not tell. Set `decimal` (--decimal) to "." or ","'
        )
        raise self.fault(cells.index(doubtful), message)

    @cached_property
    def _proven_marks(self) -> set[str]:
        numeric = (x for x in self.columns.values() if x and not _DATE_OR_CLOCK.fullmatch(x[0]))
        # Times written as 00.15 say nothing about numbers.
        samples = (cells[:5000] for cells in numeric if not {"00.00", "01.00"} <= set(cells[:200]))
        return {mark for cells in samples for mark in decimal_marks(cells)[0]}


def fold(text: str) -> str:
    """Text without the differences that a reader would overlook: case, accents and spacing."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf")).split())


def bare_name(column: str) -> str:
    """`Intraday Price [EUR/MWh]` as `intraday_price`."""
    return re.sub(r"[\s_-]+", "_", re.split(r" ?[(\[]", fold(column))[0])


def spells(wanted: str, column: str) -> bool:
    """Whether a name is the column's whole name, but for case, spacing and a unit that it leaves out."""
    name = column if re.search(r"[(\[]", wanted) else re.split(r"[(\[]", column)[0]
    return re.sub(r"(?<=\w)-|[\s_]", "", fold(name)) == re.sub(r"(?<=\w)-|[\s_]", "", fold(wanted))


def words(name: str) -> str:
    """`EndTimeUTC` as `end time utc`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def listing(names: Sequence[str], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"`{name}`" for name in names[:most]) + rest


def find_table(grid: CellGrid) -> Table:
    """The grid's header and rows, without its titles, comments, repeated headers and totals."""
    if not grid.rows:
        raise InputError(Fault(grid.name, "is empty"))
    first = 1 if grid.has_header else first_data_row(grid)
    header = grid.rows[first - 1] if first else []
    names, title_rows = _column_names(grid, first)
    # Files that were joined end to end repeat their titles and headers.
    above = set(map(tuple, grid.rows[:first]))
    body = [
        position
        for position, row in enumerate(grid.rows[first:], first)
        if tuple(row) not in above and not _is_comment(row)
    ]
    check_cells(len(body) * max(map(len, grid.rows)), grid.name)
    # Totals and remarks below the data.
    while body and _is_footer(grid.rows[body[-1]], grid.rows[body[0]]):
        body.pop()
    cells = list(zip_longest(*(grid.rows[position] for position in body), fillvalue=""))
    lines = [grid.lines[position] for position in body]
    columns: dict[str, Sequence[str]] = {}
    for position, (name, column) in enumerate(zip_longest(names, cells), 1):
        if header and name is None and any(column):
            line = next(line for line, cell in zip(lines, column, strict=True) if cell)
            message = f"has more cells than the header's {len(names)}. Does a value hold the separator?"
            raise InputError(Fault(f"{grid.name}, line {line}", message))
        if name or any(column or ()):
            label = name or f"column {position}"
            columns[f"{label} (column {position})" if names.count(label) > 1 else label] = column or (
                [""] * len(lines)
            )
    titles = _titles(grid.rows[:title_rows], grid.facts)
    return Table(
        grid.name,
        grid.form,
        columns,
        lines,
        titles,
        grid.separator,
        sheet=grid.sheet,
        prefix=grid.prefix,
        facts=grid.facts,
        notes=_rows_above_header(grid, title_rows),
    )


def _rows_above_header(grid: CellGrid, title_rows: int) -> tuple[str, ...]:
    """A warning if what was taken for titles looks like data, as when the real header was not recognised."""
    count = sum(is_value(row[0]) and sum(map(is_value, row)) > 1 for row in grid.rows[:title_rows])
    return (f"{count} rows of values above the header are left out",) if count > 3 else ()


def _titles(rows: list[list[str]], facts: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    """Each row as a line, and the zones among the facts. A fixed offset goes before a zone's name."""
    lines = [" ".join(filter(None, row)) for row in rows]
    below = (pair for upper, lower in pairwise(rows) for pair in zip(upper, lower, strict=False))
    beside = (pair for row in rows for pair in pairwise(row))
    in_line = (match.groups() for line in lines if (match := re.fullmatch(r"(.{,40}?)[:=] *(\S+)", line)))
    named = [(words(name), value) for name, value in (*facts, *below, *beside, *in_line)]
    offsets = (f"time zone {offset}" for name, value in named if (offset := stated_offset(name, value)))
    zones = (f"{name} {value}" for name, value in named if name.endswith("zone") and named_zone(value))
    return (*offsets, *lines, *zones)


def _is_comment(row: list[str]) -> bool:
    if not row[0].startswith(("#", "```")):
        return False
    # A time that a spreadsheet shows as #### or #VALUE! is a fault, not a comment.
    return not (re.fullmatch(r"#{4,}|#[A-Z/0]+[!?]?", row[0]) and any(map(is_number, row[1:])))


def is_value(cell: str) -> bool:
    """Whether the cell looks like a number, a date or a time, and not like a name."""
    return is_number(cell) or _DATE_OR_CLOCK.fullmatch(cell.replace("\xa0", " ")) is not None


def _is_footer(row: list[str], first_row: list[str]) -> bool:
    lone_text = sum(map(bool, row)) == 1 < sum(map(bool, first_row)) and not is_value("".join(row))
    return lone_text or (_SUMMARY.fullmatch(row[0]) is not None and _is_summary_row(row, first_row))


def _is_summary_row(row: list[str], first_row: list[str]) -> bool:
    # A scenario may be called "max"; a summary stands where the data has a date, or says that it is a total.
    return is_value(first_row[0]) or row[0].lower().startswith(("total", "sum", "grand"))


def first_data_row(grid: CellGrid) -> int:
    """The row below the first one that has names where most rows have values."""
    sample = grid.rows[:_SAMPLE_ROWS]
    body = [row for row in sample[len(sample) // 2 :] if not _is_comment(row)]
    counts = Counter(position for row in body for position, cell in enumerate(row) if is_value(cell))
    valued = sorted(position for position, count in counts.items() if count > max(counts.values()) / 2)
    if not valued:
        # A header without rows may still have titles above it.
        widths = [(not _is_comment(row), sum(map(bool, row))) for row in sample]
        return widths.index(max(widths)) + 1

    def kinds(row: list[str]) -> list[str]:
        cells = (row[position] if position < len(row) else "" for position in valued)
        return ["value" if is_value(cell) else "gap" if is_missing(cell) else "text" for cell in cells]

    def is_data(row: list[str]) -> bool:
        found = kinds(row)
        return found[0] == "value" and found.count("text") <= found.count("value") and row[0][:1] != "#"

    def is_heading(row: list[str], higher: list[str]) -> bool:
        is_lone = bool(row[0]) and not any(row[1:]) and len(valued) > 1 and not _is_comment(row)
        return is_lone and row[0][0] not in "[(-=" and set(kinds(higher)) == {"text"}

    def is_preamble(position: int) -> bool:
        """A date alone in a title, or a short table of facts with a blank line before another header."""
        is_alone = sum(map(bool, sample[position])) == 1 < len(valued)
        if is_alone and not any(map(is_data, sample[position + 1 : position + 2])):
            return True
        return any(
            grid.lines[later] > grid.lines[later - 1] + 1
            and set(kinds(sample[later])) == {"text"}
            and sample[later] not in sample[:position]
            and is_data(sample[later + 1])
            for later in range(position + 1, min(position + 3, len(sample) - 1))
        )

    headless = None
    for position, row in enumerate(sample):
        if is_preamble(position):
            continue
        # A heading of one cell may stand between the header and its rows. It then counts as a row.
        top = position - 1 - (position > 1 and is_heading(sample[position - 1], sample[position - 2]))
        above = kinds(sample[top]) if position else ["gap"]
        if not is_data(row):
            # A first row with a bad cell is still data, and its fault is to be reported.
            is_flawed = kinds(row).count("value") >= len(valued) - 1 > 0
            if (
                is_flawed
                and set(above) == {"text"}
                and any(map(is_data, sample[position + 1 : position + 2]))
            ):
                return top + 1
            continue
        # Names may be numbers too, such as quantile levels.
        named = above[0] == "text" and "gap" not in above
        if named or above.count("text") >= len(valued) / 2 > above.count("value"):
            return top + 1
        headless = position if headless is None else headless
    return 0 if headless == 0 else headless or 1


def _column_names(grid: CellGrid, first: int) -> tuple[list[str], int]:
    """The names, and the number of title rows above them."""
    if first == 0:
        return [], 0
    top = first - 1
    names = [" ".join(name.split()) for name in grid.rows[top]]
    names[0] = names[0].lstrip("# ")
    above = grid.rows[top - 1] if top and grid.lines[top - 1] + 1 == grid.lines[top] else []
    given = [name for name in names if name]
    in_brackets = all(name[0] in "[(-" for name in given)
    if sum(map(bool, above)) < (1 if in_brackets else 2) or above[0].startswith("#"):
        return names, top
    higher = grid.rows[top - 2] if top > 1 else []
    if (
        not names[0]
        and len(higher) == len(names)
        and all(higher)
        and re.fullmatch(_TIME_NAME, fold(higher[0]))
    ):
        # Loggers write names, then units, then how each value was taken.
        top, above, names, in_brackets = top - 1, higher, ["", *above[1:]], True
    pairs = list(zip_longest(above, names, fillvalue=""))
    looks_like_units = not names[0] or in_brackets
    if looks_like_units and all(upper for upper, lower in pairs if lower):
        return [
            f"{name} [{unit.strip('[()]')}]" if unit.strip("[()]-") else name for name, unit in pairs
        ], top - 1
    if len(set(given)) == len(given):
        return names, top
    # Names that repeat are told apart by the group that stands above the first of each.
    joined, group = [], ""
    for upper, lower in pairs:
        group = upper or (group if lower else "")
        joined.append(f"{group} {lower}".strip())
    return joined, top - 1
