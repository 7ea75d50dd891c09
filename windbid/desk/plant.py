"""What a run asks of the plant, whether it is real or on paper."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from windbid.arrays import Floats
from windbid.desk.book import as_text
from windbid.desk.records import Records
from windbid.desk.schedule import Gate, periods_over, start_of
from windbid.errors import WindbidError
from windbid.models.day.meter_file import Meter
from windbid.models.day.state import Levels
from windbid.models.day.transitions import with_levels
from windbid.models.problem import Problem
from windbid.reports.files import csv_bytes
from windbid.runners.policy import OpenAuction, Policy
from windbid.runners.solution import SolveOptions

_MOST_LETTERS = 400
_PLAN = ["period", "asset", "setpoint_mw", "stored_mwh"]


class Delivered(NamedTuple):
    """A day that is over."""

    levels: Levels
    """At its start."""
    meter: Meter


class Plant(Protocol):
    def open_auction(
        self,
        gate: Gate,
        policy: Policy,
        problem: Problem,
        forecasts: Mapping[str, Floats],
        options: SolveOptions,
    ) -> OpenAuction:
        """The auction's whole-day `problem`, from the trades so far and the levels that are expected."""

    def dispatch(self) -> None:
        """Post today's setpoints from now on, if they are due."""

    def close_day(self, day: dt.date) -> None:
        """Record where a day that is over ended, if that is known by now."""

    def delivered(self, day: dt.date, notes: list[str]) -> Delivered:
        """The readings of a day that is over. An InputError says why there are none yet."""


def post_plan(records: Records, setpoints: pd.DataFrame, levels: Levels) -> None:
    """Post setpoints.csv from the running period on, and keep the whole day's table for `status`.

    `levels` are those before the table's first period. Call it in a transaction.
    """
    today = records.day_of(records.now)
    case = records.on(today)
    over = periods_over(case, records.now)
    records.book.post({"setpoints.csv": csv_bytes(setpoints[setpoints["period"] > over])})
    stores = setpoints.dropna(subset="stored_mwh")
    plant = with_levels(case, levels).assets()
    now: dict[Any, Any] = {
        x.label: getattr(x, "initial_mwh", None) for x in plant if x.label in set(stores["asset"])
    }
    now |= stores[stores["period"] == over].set_index("asset")["stored_mwh"].to_dict()
    earlier = planned(records, today)
    kept = earlier[earlier["period"] < setpoints["period"].min()]
    whole = pd.concat([kept, setpoints[_PLAN]] if len(kept) else [setpoints[_PLAN]])
    at = start_of(case) + dt.timedelta(minutes=over * case.delivery.period_minutes)
    if (last := records.book.fact("plan")) and last["day"] != str(today):
        records.book.keep_fact("plan before", last)
    levels_now = {label: mwh for label, mwh in now.items() if mwh is not None}
    plan = {"day": str(today), "at": as_text(at), "levels": levels_now, "setpoints": whole.to_dict("list")}
    records.book.keep_fact("plan", plan)


def planned(records: Records, day: dt.date) -> pd.DataFrame:
    """For each period of today or yesterday, the last setpoints that were written for it."""
    plans = filter(None, map(records.book.fact, ("plan", "plan before")))
    return pd.DataFrame(next((x["setpoints"] for x in plans if x["day"] == str(day)), None), columns=_PLAN)


def reason_of(error: Exception) -> str:
    """An error as one line of an alert."""
    text = str(error) if isinstance(error, WindbidError) else f"{type(error).__name__}: {error}"
    text = "; ".join(text.splitlines())
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…"
