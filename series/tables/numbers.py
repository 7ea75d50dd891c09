"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MISSING = re.compile(r"[-–—.?]*|n[/.]?[ade]\.?|nan|nat|null|none|<na>|#[a-z/0 ]+[!?]?", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'"})
_UNIT = r"[€$£%]|°[CF]?|[^\W\d_]+"
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)(?P<currency>[€$£]?) ?(?P<digits>-?[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<exponent>[eE][-+]?\d+)?(?P<minus>-?) ?(?P<unit>(?:{_UNIT})(?:/[^\W\d_]+)?)?(?(open)\))"
)


def _grouped(thousands: str, decimal: str) -> str:
    return rf"-?(?:[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+|\d*)(?:[{decimal}]\d*)?"


_DIGITS = {".": re.compile(_grouped(",", ".")), ",": re.compile(_grouped(".", ","))}


class NumberError(ValueError):
    """The cell at `row` is not a number."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def decimal_marks(cells: Sequence[str]) -> tuple[set[str], str | None]:
    """The decimal marks that some cell proves, and a cell such as `1.234` that could be read both ways."""
    proven, doubtful = set(), None
    for cell in dict.fromkeys(cells):
        if ("." in cell or "," in cell) and (match := _match(cell)):
            possible = [mark for mark, digits in _DIGITS.items() if digits.fullmatch(match["digits"])]
            if len(possible) == 1:
                proven.add(possible[0])
            elif possible and doubtful is None:
                doubtful = cell
    return proven, doubtful


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """The fast path: every cell is empty or a finite number with a decimal point."""
    try:
        values = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(values).any() or "_" in "".join(cells) else values


def parse_numbers(cells: Sequence[str], decimal: str) -> Floats:
    """Missing values become NaN. A unit may stand beside the numbers if it is the same beside all."""
    values: dict[str, float] = {}
    units: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        if is_missing(cell):
            values[cell] = np.nan
            continue
        match = _match(cell)
        if match is None or not _DIGITS[decimal].fullmatch(match["digits"]):
            raise NumberError(cells.index(cell))
        digits = re.sub(rf"[^-\d{decimal}]", "", match["digits"]).replace(",", ".")
        value = float(digits + (match["exponent"] or ""))
        if np.isinf(value):
            raise NumberError(cells.index(cell))
        negative = match["open"] or match["minus"] or match["sign"] == "-"
        values[cell] = (-value if negative else value) / (100 if match["unit"] == "%" else 1)
        units.setdefault(match["currency"] + (match["unit"] or ""), cell)
    if len(units) > 1:
        raise NumberError(cells.index([cell for unit, cell in units.items() if unit][-1]))
    return np.array([values[cell] for cell in cells])


def _match(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return _NUMBER.fullmatch(cell)
