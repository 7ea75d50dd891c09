"""From wind speed to a farm's output."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.series.formats.detection import read_grid
from windbid.series.tables.table import Table, find_table, fold, listing
from windbid.uncertainty.history import Setting

# Vestas V90-3.0 MW, in m/s and kW, from the Open Energy Database's turbine library.
BUILT_IN_SPEEDS_M_S = (3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 25)
BUILT_IN_POWERS_KW = (0, 77, 190, 353, 581, 886, 1273, 1710, 2145, 2544, 2837, 2965, 2995, 3000, 3000)
_LOWEST_CUT_OUT_M_S = 20


@dataclass(frozen=True, eq=False)
class PowerCurve:
    speeds_m_s: Floats
    outputs_mw: Floats

    def output_mw(self, speeds_m_s: Floats) -> Floats:
        """Nothing below the curve's first speed, or above its last, where the turbines cut out."""
        return np.interp(speeds_m_s, self.speeds_m_s, self.outputs_mw, left=0, right=0)


def farm_curve(factor: str, series: str, setting: Setting) -> PowerCurve:
    """The turbine's curve, scaled so that its peak is the farm's capacity."""
    spec = setting.specs[factor]
    one, limit = spec.series[series], setting.limits.get(series)
    capacity_mw = one.capacity_mw or spec.options.get("capacity_mw") or (limit.upper if limit else math.inf)
    if math.isinf(capacity_mw):
        message = "is not the `output` of a wind farm, so `wind_speed` needs `capacity_mw` for it"
        raise InputError(Fault(f"uncertainty.{factor}.series.{series}", message))
    if file := one.power_curve_file or spec.options.get("power_curve_file"):
        speeds, powers = read_power_curve(setting.base / Path(file).expanduser(), one.decimal)
        if speeds[-1] < _LOWEST_CUT_OUT_M_S and powers[-1]:
            note = f"{file}: the power curve ends at {speeds[-1]:g} m/s, so stronger wind gives no output"
            setting.notes.append(note)
    else:
        speeds, powers = np.array([BUILT_IN_SPEEDS_M_S, BUILT_IN_POWERS_KW], dtype=float)
    return PowerCurve(speeds, powers / powers.max() * capacity_mw)


def read_power_curve(path: Path, decimal: str | None = None) -> tuple[Floats, Floats]:
    """Rising speeds in m/s, and the power at each in the file's own unit."""
    table = find_table(read_grid(path))
    if len(table.lines) < 2:
        raise table.fault(None, "a power curve needs two or more rows of wind speed and power")
    speed_column = _column(table, r"speed|m.s\b|geschw|veloc", 0)
    power_column = _column(table, r"(power|leistung|potencia)(?!.coef)|[km]w\b", 1)
    if speed_column == power_column:
        raise table.fault(None, f"`{speed_column}` cannot be both; name the columns `wind_speed` and `power`")
    speeds, powers = table.numbers(speed_column, decimal), table.numbers(power_column, decimal)
    order = np.argsort(speeds, kind="stable")
    repeated = np.zeros(len(speeds), dtype=bool)
    repeated[order[1:]] = np.diff(speeds[order]) == 0
    for wrong, rule in (
        (~(speeds >= 0) | ~(powers >= 0), "needs a wind speed and a power, neither below zero"),
        (speeds > 60, "has a wind speed above 60 m/s; are the columns swapped?"),
        (repeated, "repeats a wind speed"),
    ):
        if wrong.any():
            raise table.fault(int(np.argmax(wrong)), rule)
    if not powers.any():
        raise table.fault(None, f"`{power_column}` is zero at every speed")
    return speeds[order], powers[order]


def _column(table: Table, words: str, position: int) -> str:
    names = list(table.columns)
    named = [name for name in names if re.search(words, fold(name))]
    if len(named) == 1:
        return named[0]
    if len(names) == 2:
        return names[position]
    raise table.fault(None, f"needs one column of wind speed and one of power; it has {listing(names)}")
