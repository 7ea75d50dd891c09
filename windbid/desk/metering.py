"""The case's `[meter]`, read as far as it goes."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.desk.plant import reason_of
from windbid.desk.schedule import start_of
from windbid.errors import Fault, InputError
from windbid.models.case.schema import Case
from windbid.models.day.meter_file import Meter, Readings
from windbid.models.part import INJECTION, ConnectedAsset
from windbid.series.reader import checked_options
from windbid.series.tables.options import ReadOptions

_NET = "net_mw"
_WHEN = re.compile("time|date|day|period", re.IGNORECASE)


def open_meter(case: Case, periods: int | None, notes: list[str]) -> Meter:
    """The readings of the case's day, for that many periods or for all."""
    if case.meter is None:
        raise InputError(Fault("meter", "the case has no [meter] `file` of the plant's readings"))
    options = checked_options(timezone=case.meter.timezone, decimal=case.meter.decimal)
    path = case.folder / Path(case.meter.file).expanduser()
    meter = Meter(path, case.delivery.calendar(), options, notes, periods)
    if all(name.casefold() == "period" for name in meter.names if _WHEN.search(name)) and meter.find(
        "period"
    ):
        raise InputError(
            Fault(case.meter.file, "needs a column of times, to tell which day a reading is for")
        )
    return meter


class MeterSoFar:
    """The periods that are over. For levels only, the setpoints stand in for missing readings."""

    def __init__(self, case: Case, periods: int, plan: pd.DataFrame, notes: list[str]) -> None:
        self._case, self._periods, self._plan = case, periods, plan
        self._calendar = case.delivery.calendar()
        self.fault: str | None = None
        """Why the file cannot be read at all."""
        self._read: dict[str, Floats] = {}
        try:
            if case.meter is not None:
                self._read = self._columns(open_meter(case, periods, notes))
        except InputError as error:
            self.fault = reason_of(error)

    def _columns(self, meter: Meter) -> dict[str, Floats]:
        """Under names of our own, whatever the file calls them."""
        names = {_NET: meter.find(_NET, "net")}
        levels = {}
        for part in self._case.parts():
            readings = Readings(meter, part)
            names |= {f"{part.label}.{key}": readings.column(key) for key in (INJECTION, *readings)}
            levels[f"{part.label}_mwh"] = meter.find(*(f"{name}_mwh" for name in readings.names))
        powers = {own: meter.so_far(name) for own, name in names.items() if name}
        return powers | {own: meter.levels(name) for own, name in levels.items() if name}

    @property
    def newest(self) -> dt.datetime | None:
        """The end of the last period that has any reading."""
        known = [int(np.flatnonzero(~np.isnan(x)).max(initial=-1)) + 1 for x in self._read.values()]
        period = dt.timedelta(minutes=self._calendar.period_minutes)
        return start_of(self._case) + max(known) * period if any(known) else None

    @property
    def is_whole(self) -> bool:
        return _NET in self._read and not np.isnan(self._read[_NET][: self._periods]).any()

    @property
    def patched(self) -> Meter:
        """A period without a reading has its setpoint or, if no run wrote one, no power."""
        numbers, assets = self._calendar.numbers, self._case.each(ConnectedAsset)
        by_asset = {
            label: rows.set_index("period")["setpoint_mw"] for label, rows in self._plan.groupby("asset")
        }
        planned = {
            f"{x.label}.{INJECTION}": by_asset.get(x.label, pd.Series())
            .reindex(numbers)
            .to_numpy(dtype=float)
            for x in assets
        }
        read = dict(self._read)
        if len(assets) == 1 and _NET in read:
            read.setdefault(next(iter(planned)), read[_NET])
        # An output that was not measured stays unknown: the plan's is only a forecast.
        outputs = {f"{x.label}.{INJECTION}" for x in assets if hasattr(x, "output")}
        stand_ins = {name: np.nan_to_num(mw) for name, mw in planned.items()}
        stand_ins[_NET] = sum(stand_ins.values(), np.zeros(len(numbers)))
        for name in stand_ins.keys() - outputs:
            own = read.get(name, np.full(len(numbers), np.nan))
            read[name] = np.where(np.isnan(own), stand_ins[name], own)
        table = pd.DataFrame({"period": numbers, **dict(sorted(read.items()))})
        return Meter(table, self._calendar, ReadOptions(), [], self._periods)
