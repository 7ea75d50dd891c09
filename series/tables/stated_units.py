"""The unit or currency that a file states for a column: in its header, in a column of units, or above it."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from windbid.series.tables.table import Table, fold, words

Units = NDArray[np.str_]
"""For each row a unit such as `kWh` or `km/h`, a currency's code, or nothing."""

MW_PER = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
MWH_PER = {f"{unit}h": factor for unit, factor in MW_PER.items()}
M_S_PER = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600}
PHYSICAL = MW_PER | MWH_PER | M_S_PER

# ENTSO-E and EDIFACT write MAW and KWT.
_SPELLINGS = {unit.lower(): unit for unit in PHYSICAL} | {
    "maw": "MW",
    "kwt": "kW",
    "kmh": "km/h",
    "mp/h": "mph",
}
_CODES = "eur|gbp|usd|chf|dkk|nok|sek|pln|czk|huf|ron|bgn|hrk|rsd|uah|aud|cad|nzd|jpy"
_SIGNS = {"€": "EUR", "£": "GBP", "zł": "PLN"}
_UNIT_COLUMN = re.compile(r"(.* )?(units?( name)?|uom|einheit|enhe[dt]|eenheid|unite|unidad|yksikko)")
_CURRENCY_COLUMN = re.compile(r"(.* )?(currency( unit)?( name| code)?|wahrung|valuta|waluta|devise|moneda)")
_PRICE = re.compile(
    r"price|preis|pris|prix|prezz|precio|cena|hinta|cost|spot|lmp|/ ?[mk]wh?\b|\bper [mk]wh?\b"
)
_QUANTITY = re.compile(r"quantity|volume|load|wind|solar|power|energy|output|demand|generation")


def stated_units(table: Table, column: str) -> Units | None:
    """Each row's unit or currency, or None if the file states neither for this column."""
    count = len(table.lines)
    is_price = _is_price(column)
    if not is_price and (unit := _physical_unit(column)):
        return np.full(count, unit, dtype="U4")
    own, by_row = _currency(column), _labelled(table, _CURRENCY_COLUMN, currencies=True)
    other_prices = any(
        _is_price(name) for name in table.columns if name != column and _has_numbers(table, name)
    )
    # A header may be a template's, so rows go before it, unless each price column names its own currency.
    may_be_price = is_price or not _QUANTITY.search(fold(column))
    if by_row is not None and may_be_price and (not other_prices or (is_price and not own)):
        return by_row
    if own:
        return np.full(count, own, dtype="U4")
    by_row = _labelled(table, _UNIT_COLUMN, currencies=False)
    if by_row is not None and not (is_price and set(by_row.tolist()) & set(PHYSICAL)):
        return by_row
    stated = (_unit(text) for text in _statements(table, column))
    unit = next(
        (one for one in stated if one and not (is_price and one in PHYSICAL)), table.conventions.unit or ""
    )
    return np.full(count, unit, dtype="U4") if unit else None


def _is_price(column: str) -> bool:
    return bool(_PRICE.search(fold(column).replace("_", " ")) or _currency(column))


def _has_numbers(table: Table, column: str) -> bool:
    return any(cell[-1:].isdigit() and not cell[:1].isalpha() for cell in table.columns[column][:50])


def _currency(text: str) -> str:
    code = re.search(rf"\b({_CODES})\b", words(text))
    return code[1].upper() if code else next((code for sign, code in _SIGNS.items() if sign in text), "")


def _unit(text: str) -> str:
    """For a text that is nothing but a unit, such as `kWh`, `MWh/h` or `EUR / MWh`."""
    bare = re.sub(r"/\d+min\w*$", "", fold(text).replace(" ", "")).replace("wh/h", "w")
    return _currency(text) or _SPELLINGS.get(bare, "")


def _physical_unit(column: str) -> str:
    """In brackets, or as a word of the name: `Power (kW)`, `energy_kwh`."""
    bracketed = (_unit(text) for text in re.findall(r"[(\[]([^()\[\]]+)[)\]]", column))
    in_name = re.findall(r"(?<![a-z/])(?:[kmg]wh?(?:/h)?|km/?h)(?![a-z/])", fold(column))
    return next(filter(None, [*bracketed, *map(_unit, in_name)]), "")


def _labelled(table: Table, name_pattern: re.Pattern[str], *, currencies: bool) -> Units | None:
    """From the first column of that name whose cells are units. Another `Unit` may name turbines."""
    for name, cells in table.columns.items():
        if not name_pattern.fullmatch(words(name)):
            continue
        found = {
            cell: _unit(cell) or (cell.upper() if currencies and re.fullmatch("[A-Za-z]{3}", cell) else "")
            for cell in set(cells)
        }
        if any(found.values()) and (currencies or not _CURRENCY_COLUMN.fullmatch(words(name))):
            return np.array([found[cell] for cell in cells], dtype="U4")
    return None


def _statements(table: Table, column: str) -> Sequence[str]:
    """Texts that may be the column's unit: after its numbers, among a JSON reply's facts, or in a title."""
    first = next((cell for cell in table.columns[column] if cell[:1].isdigit()), "")
    own = f"units {words(column.rpartition('.')[2])}"
    facts = [
        value
        for key, value in table.facts
        if words(key).endswith(own) or words(key) in ("unit", "units", "currency")
    ]
    titles = (re.fullmatch(r"\W*(?:units?|einheit|currency)\W+(\S+)", title, re.I) for title in table.titles)
    return [first.lstrip("0123456789.,' "), *facts, *(match[1] for match in titles if match)]
