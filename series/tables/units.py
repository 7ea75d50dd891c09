"""A column whose name gives another unit than windbid's. Nothing is converted unasked."""

import re

import numpy as np

from windbid.series.tables.column import Column
from windbid.series.tables.table import fold
from windbid.series.times.stamps import HOUR_S

_SCALES = {
    r"(ct|cents?|c€|ore|øre|p)\W*kwh": ("cents a kWh", "10 gives a price per MWh"),
    r"(/|per.|eur_)kwh": ("a price per kWh", "1000 gives one per MWh"),
    r"(?<![a-z])kw(?![a-z])": ("kW", "0.001 gives MW"),
    r"(?<![a-z])gw(?![a-z])": ("GW", "1000 gives MW"),
    r"km/h|kmh": ("km/h", "0.27778 gives m/s"),
}
_ENERGY = re.compile(r"[(\[]([mk])wh[)\]]")


def unit_note(column: Column) -> str | None:
    """For a column that is used without a `scale`."""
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
