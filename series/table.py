"""Named columns, found among a file's title rows, headers and comments."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from windbid.errors import Fault, InputError
from windbid.series.grid import Grid
from windbid.series.numbers import (
    Floats,
    NumberError,
    decimal_marks,
    is_missing,
    is_number,
    parse_numbers,
    plain_numbers,
)

_SAMPLE_ROWS = 200
_DATE_OR_CLOCK = re.compile(r"(?:[^\W\d_]{3,9}[.,]? ){0,2}\d{1,8}\w{0,2}[-/.:, ]+\w.*\d.*|\d+ ?[-:] ?\d+")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|avg|mean|min|max|end)\W*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    form: str
    columns: dict[str, Sequence[str]]
    lines: Sequence[int]
    """Each row's line in the file."""
    titles: tuple[str, ...] = ()
    """The text above the header."""
    separator: str = ","

    def fault(self, row: int | None, message: str) -> InputError:
        return InputError(
            Fault(self.name if row is None else f"{self.name}, line {self.lines[row]}", message)
        )

    def select(self, rows: Sequence[int]) -> "Table":
        columns: dict[str, Sequence[str]] = {
            name: [cells[row] for row in rows] for name, cells in self.columns.items()
        }
        lines = [self.lines[row] for row in rows]
        return Table(self.name, self.form, columns, lines, self.titles, self.separator)

    def find(self, wanted: str) -> str:
        """A column by its name: exact, else whatever the case and spacing, else by a part that is unique."""
        if wanted in self.columns:
            return wanted
        key = fold(wanted)
        folded = {name: fold(name) for name in self.columns}
        whole_words = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")
        for matches in (
            [name for name, text in folded.items() if text == key],
            [name for name in self.columns if bare_name(name) == bare_name(wanted) == key.replace(" ", "_")],
            [name for name, text in folded.items() if whole_words.search(text)],
            # `DK1` must not stand for `DK10`.
            [name for name, text in folded.items() if re.search(rf"{re.escape(key)}(?!\d)", text)],
        ):
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise self.fault(None, f"`{wanted}` fits several columns: {listing(matches)}")
        raise self.fault(None, f"has no column `{wanted}`. Its columns are {listing(list(self.columns))}")

    def numbers(self, column: str, decimal: str | None = None) -> Floats:
        """A column's values, with NaN for the missing ones."""
        cells = self.columns[column]
        plain = plain_numbers(cells)
        if plain is not None and (decimal == "." or (decimal is None and self.separator == ",")):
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
            'of the file does not tell. Set `decimal` to "." or ","'
        )
        raise self.fault(cells.index(doubtful), message)

    @cached_property
    def _proven_marks(self) -> set[str]:
        numeric = (cells for cells in self.columns.values() if not _DATE_OR_CLOCK.fullmatch(cells[0]))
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


def listing(names: Sequence[str], most: int = 40) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"`{name}`" for name in names[:most]) + rest


def find_table(grid: Grid) -> Table:
    if not grid.rows:
        raise InputError(Fault(grid.name, "is empty"))
    first = 1 if grid.has_header else _first_data_row(grid.rows)
    header = grid.rows[first - 1] if first else []
    names, title_rows = _column_names(grid, first)
    body = [
        position
        for position, row in enumerate(grid.rows[first:], first)
        if row != header and not row[0].startswith(("#", "```"))
    ]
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
    titles = tuple(" ".join(filter(None, row)) for row in grid.rows[:title_rows])
    return Table(grid.name, grid.form, columns, lines, titles, grid.separator)


def _is_value(cell: str) -> bool:
    return is_number(cell) or _DATE_OR_CLOCK.fullmatch(cell) is not None


def _is_footer(row: list[str], first_row: list[str]) -> bool:
    lone_text = sum(map(bool, row)) == 1 < sum(map(bool, first_row)) and not _is_value("".join(row))
    return lone_text or (_SUMMARY.fullmatch(row[0]) is not None and _is_summary_row(row, first_row))


def _is_summary_row(row: list[str], first_row: list[str]) -> bool:
    # A scenario may be called "max"; a summary stands where the data has a date, or says that it is a total.
    return _is_value(first_row[0]) or row[0].lower().startswith(("total", "sum", "grand"))


def _first_data_row(rows: list[list[str]]) -> int:
    """The row below the first one that has names where most rows have values."""
    sample = rows[:_SAMPLE_ROWS]
    body = sample[len(sample) // 2 :]
    counts = Counter(position for row in body for position, cell in enumerate(row) if _is_value(cell))
    valued = sorted(position for position, count in counts.items() if count > max(counts.values()) / 2)
    if not valued:
        return 1

    def kinds(row: list[str]) -> list[str]:
        cells = (row[position] if position < len(row) else "" for position in valued)
        return ["value" if _is_value(cell) else "gap" if is_missing(cell) else "text" for cell in cells]

    def is_data(row: list[str]) -> bool:
        found = kinds(row)
        return found[0] == "value" and found.count("text") <= found.count("value") and row[0][:1] != "#"

    headless = None
    for position, row in enumerate(sample):
        above = kinds(sample[position - 1]) if position else ["gap"]
        if not is_data(row):
            # A first row with a bad cell is still data, and its fault is to be reported.
            is_flawed = kinds(row).count("value") >= len(valued) - 1 > 0
            if is_flawed and set(above) == {"text"} and any(map(is_data, sample[position + 1 : position + 2])):
                return position
            continue
        # Names may be numbers too, such as quantile levels.
        named = above[0] == "text" and "gap" not in above
        if named or above.count("text") >= len(valued) / 2 > above.count("value"):
            return position
        headless = position if headless is None else headless
    return 0 if headless == 0 else headless or 1


def _column_names(grid: Grid, first_data_row: int) -> tuple[list[str], int]:
    """The names, and the number of title rows above them."""
    if first_data_row == 0:
        return [], 0
    top = first_data_row - 1
    names = [" ".join(name.split()) for name in grid.rows[top]]
    names[0] = names[0].lstrip("# ")
    above = grid.rows[top - 1] if top else []
    if sum(map(bool, above)) < 2 or above[0].startswith("#"):
        return names, top
    given = [name for name in names if name]
    pairs = list(zip_longest(above, names, fillvalue=""))
    looks_like_units = not names[0] or all(name[0] in "[(-" for name in given)
    if looks_like_units and all(upper for upper, lower in pairs if lower):
        return [f"{name} [{unit.strip('[()]')}]" if unit.strip("[()]-") else name for name, unit in pairs], top - 1
    if len(set(given)) == len(given):
        return names, top
    # Names that repeat are told apart by the group that stands above the first of each.
    joined, group = [], ""
    for upper, lower in pairs:
        group = upper or (group if lower else "")
        joined.append(f"{group} {lower}".strip())
    return joined, top - 1
