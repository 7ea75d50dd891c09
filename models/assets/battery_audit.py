"""A battery's limits and money from its decisions alone, written apart from its model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import ReserveRoom
from windbid.models.assets.battery_soft_limits import CYCLES, FINAL, HIGHEST, LOWEST, RAMP, of_schedule
from windbid.models.values import Value

if TYPE_CHECKING:
    from windbid.models.assets.battery import Battery
    from windbid.models.ledger import Ledger


def check_schedule(battery: Battery, ledger: Ledger, prefix: str) -> tuple[Floats, Floats]:
    """Check the schedule, or with the prefix `plan_` the day-ahead plan. Returns charge and discharge."""
    charge, discharge = ledger.decision(f"{prefix}charge_mw"), ledger.decision(f"{prefix}discharge_mw")
    for name, power, cap in (
        ("charge", charge, battery.charge_mw),
        ("discharge", discharge, battery.discharge_mw),
    ):
        limit = "power_mw" if cap is None else f"power_mw and {name}_mw"
        ledger.within(f"{prefix}{name} ≤ {limit}", 0.0, power, most_mw(battery, ledger, cap))
    if battery.ramp_mw_per_hour is not None:
        change = np.abs(np.diff(discharge - charge, prepend=battery.initial_mw))
        ledger.require_if_possible(
            of_schedule(prefix, RAMP), change - battery.ramp_mw_per_hour * ledger.period_hours
        )
    ledger.require("never charging and discharging at once", np.minimum(charge, discharge))
    if battery.dispatch == "scheduled":
        ledger.require("the charging periods", np.where(ledger.binary("charging") > 0.5, discharge, charge))
    out_mwh = discharge * ledger.period_hours / battery.discharge_efficiency
    in_mwh = charge * ledger.period_hours * battery.charge_efficiency
    stored = ledger.record(f"{prefix}stored_mwh", stored_mwh(battery, ledger, in_mwh - out_mwh))
    least = floor = ledger.value(battery.min_mwh)
    if battery.initial_mwh < floor[0, 0]:
        fullest = stored_mwh(
            battery, ledger, added_mwh(battery, ledger, -_fastest_charge_mw(battery, ledger))
        )
        least = np.where(np.cumsum(fullest >= floor, axis=1) > 0, floor, fullest)
    most = _capped(ledger, battery.energy_mwh, battery.max_mwh)
    if ledger.problem.may_miss_limits:
        ledger.require_if_possible(of_schedule(prefix, LOWEST), least - stored)
        ledger.require_if_possible(of_schedule(prefix, HIGHEST), stored - most)
        idle = stored_mwh(battery, ledger, ledger.zero)
        least, most = np.minimum(least, idle), np.maximum(most, idle)
    ledger.within("min_mwh ≤ stored ≤ energy_mwh", least, stored, most)
    ledger.require_if_possible(of_schedule(prefix, FINAL), battery.least_final_mwh - stored[:, -1])
    if battery.max_cycles is not None:
        allowed_mwh = battery.max_cycles * (battery.energy_mwh - floor.min())
        ledger.require_if_possible(of_schedule(prefix, CYCLES), out_mwh.sum(axis=1) - allowed_mwh)
    return charge, discharge


def book(battery: Battery, ledger: Ledger, charge: Floats, discharge: Floats) -> None:
    """Its wear, and the value of the energy that it gains over the day."""
    if battery.wear_cost:
        throughput = battery.charge_efficiency * charge + discharge / battery.discharge_efficiency
        ledger.earn(-battery.wear_cost * throughput)
    if battery.final_value is not None:
        worth = ledger.value(battery.final_value) * (ledger.of(battery)["stored_mwh"] - battery.initial_mwh)
        worth[:, :-1] = 0.0
        ledger.earn(worth / ledger.period_hours, is_cash=False)


def stored_mwh(battery: Battery, ledger: Ledger, added_mwh: Floats) -> Floats:
    """The level at the end of each period, in closed form."""
    if not battery.self_discharge_per_hour:
        return battery.initial_mwh + np.cumsum(added_mwh, axis=1)
    age = np.arange(added_mwh.shape[1]) - np.arange(-1, added_mwh.shape[1])[:, None]
    left = (age >= 0) * np.exp(np.log1p(-battery.self_discharge_per_hour) * ledger.period_hours * np.abs(age))
    stored: Floats = battery.initial_mwh * left[0] + added_mwh @ left[1:]
    return stored


def added_mwh(battery: Battery, ledger: Ledger, net_mw: Floats) -> Floats:
    """What that net injection adds to the store in each period."""
    rate = np.where(net_mw < 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    return -net_mw * rate * ledger.period_hours


def room(battery: Battery, ledger: Ledger, net: Floats, stored: Floats) -> ReserveRoom[Floats]:
    """The power and the energy that are left for reserve."""
    level = np.insert(stored, 0, battery.initial_mwh, axis=1)
    limits = ledger.value(battery.min_mwh), _capped(ledger, battery.energy_mwh, battery.max_mwh)
    least, most = (np.hstack([limit[:, :1], limit]) for limit in limits)
    up, down = (level - least) * battery.discharge_efficiency, (most - level) / battery.charge_efficiency
    up_mw, down_mw = (
        most_mw(battery, ledger, battery.discharge_mw) - net,
        most_mw(battery, ledger, battery.charge_mw) + net,
    )
    return ReserveRoom(up_mw, down_mw, (up[:, :-1], up[:, 1:]), (down[:, :-1], down[:, 1:]))


def most_mw(battery: Battery, ledger: Ledger, cap: Value | None) -> Floats:
    """The power in one direction, given that direction's own cap."""
    return np.minimum(*(_capped(ledger, battery.power_mw, each) for each in (battery.available_mw, cap)))


def _capped(ledger: Ledger, size: float, cap: Value | None) -> Floats:
    return np.minimum(ledger.value(size if cap is None else cap), size)


def _fastest_charge_mw(battery: Battery, ledger: Ledger) -> Floats:
    most = most_mw(battery, ledger, battery.charge_mw)
    if battery.ramp_mw_per_hour is None:
        return most
    risen = battery.ramp_mw_per_hour * ledger.period_hours * np.arange(1, most.shape[1] + 1)
    return risen + np.minimum(np.minimum.accumulate(most - risen, axis=1), -battery.initial_mw)
