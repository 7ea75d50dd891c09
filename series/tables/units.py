"""From the units and currencies that a file states to MW, m/s and the case's currency."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windbid.errors import Fault, InputError
from windbid.series.tables.column import Column
from windbid.series.tables.numbers import Floats
from windbid.series.tables.stated_units import M_S_PER, MW_PER, MWH_PER, PHYSICAL, Units
from windbid.series.tables.table import fold
from windbid.series.times.spacing import row_lengths_s
from windbid.series.times.stamps import HOUR_S

_SCALES = {
    r"(ct|cents?|c€|ore|øre|p)\W*kwh": ("cents a kWh", "10 gives a price per MWh"),
    r"(/|per.|eur_)kwh": ("a price per kWh", "1000 gives one per MWh"),
    r"(?<![a-z])kw(?![a-z])": ("kW", "0.001 gives MW"),
    r"(?<![a-z])gw(?![a-z])": ("GW", "1000 gives MW"),
    r"km/h|kmh": ("km/h", "0.27778 gives m/s"),
}
_ENERGY = re.compile(r"[(\[]([mk])wh[)\]]")


def units_in(column: Column) -> list[str]:
    """The units and currencies of the rows that have a value, in the order in which they first appear."""
    if column.units is None:
        return []
    units = column.units[~np.isnan(column.values)]
    changes = np.flatnonzero(np.append(True, units[1:] != units[:-1])[: len(units)])
    return [unit for unit in dict.fromkeys(units[changes].tolist()) if unit]


def currencies_in(column: Column) -> list[str]:
    return [unit for unit in units_in(column) if unit not in PHYSICAL]


def with_unit(column: Column, unit: str, *, overrule: bool) -> Column:
    """With that unit for the rows that state none, or with `overrule` for all rows."""
    units: Units = np.full(len(column.starts), unit, dtype="U4")
    if column.units is not None and not overrule:
        units = np.where(np.isin(column.units, list(PHYSICAL)), column.units, units)
    return replace(column, units=units)


def standard_factors(column: Column) -> Floats:
    """What each row is multiplied by to give MW or m/s. Energy is divided by the row's own length."""
    factors = np.ones(len(column.starts))
    for unit in units_in(column):
        rows = column.units == unit
        if unit in MWH_PER:
            factors[rows] = MWH_PER[unit] / _row_hours(column)[rows]
        else:
            factors[rows] = (MW_PER | M_S_PER).get(unit, 1.0)
    return factors


def _row_hours(column: Column) -> Floats:
    if column.ends is not None:
        return (column.ends - column.starts) / HOUR_S
    if column.hold_hours is not None:
        return np.full(len(column.starts), np.diff(column.starts).min(initial=HOUR_S) / HOUR_S)
    return row_lengths_s(column.starts, HOUR_S) / HOUR_S


def in_one_currency(column: Column, rates: Mapping[str, float], where: str) -> Column:
    """Rows in a currency of `rates` are divided by its rate. At most one other currency may remain."""
    stated = currencies_in(column)
    if len(left := [code for code in stated if code not in rates]) > 1:
        change = column.starts[np.argmax((column.units == left[1]) & ~np.isnan(column.values))]
        message = (
            f"`{column.name}` is in {left[0]}, but from {change.astype('datetime64[s]')}Z in {left[1]}. Set "
            f"`rates` to the units of the foreign one for one of the case's: rates = {{ {left[0]} = ... }}"
        )
        raise InputError(Fault(where, message))
    if rates and not stated and not np.isnan(column.values).all():
        message = f"states no currency for `{column.name}`, so `rates` cannot apply; convert it with `scale`"
        raise InputError(Fault(where, message))
    values = column.values
    for code in rates.keys() & set(stated):
        values = np.where(column.units == code, values / rates[code], values)
    return replace(column, values=values)


def unit_note(column: Column) -> str | None:
    """For a column that is used as it is, although its name gives another unit than windbid's."""
    name = fold(column.name)
    for pattern, (unit, remedy) in _SCALES.items():
        if re.search(pattern, name):
            return f"`{column.name}` seems to be in {unit} but is used as it is; `scale` = {remedy}"
    step_s = int(np.median(np.diff(column.starts[:200]))) if len(column.starts) > 1 else 0
    if name.endswith("[eur/mw]") and step_s == 4 * HOUR_S:
        return f"`{column.name}` seems to be a price for four hours; `scale` = 0.25 gives one per MW and hour"
    if (energy := _ENERGY.search(name)) and step_s:
        scale = HOUR_S / step_s * (1 if energy[1] == "m" else 0.001)
        if scale != 1:
            return (
                f"`{column.name}` seems to be energy in {step_s / 60:g} minutes but is used as power; "
                f"`scale` = {scale:g} gives MW"
            )
    return None
