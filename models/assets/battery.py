"""A battery, dispatched in real time or scheduled once day-ahead prices are known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from windbid.arrays import Floats, Mask
from windbid.errors import Fault
from windbid.models.answers import Limit, Plot, ReserveRoom, Store
from windbid.models.assets import battery_audit as audit
from windbid.models.assets.battery_soft_limits import CYCLES, FINAL, HIGHEST, LOWEST, RAMP, of_schedule
from windbid.models.day.state import Step
from windbid.models.formulation.families import Storage
from windbid.models.part import INJECTION, Columns, ConnectedAsset
from windbid.models.values import Input, NonNegative, Number, Value
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem

Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]

_SLOW_CHARGING = (
    "available_mw",
    "charge_mw",
    "max_mwh",
    "self_discharge_per_hour",
    "ramp_mw_per_hour",
    "initial_mw",
)


class Battery(ConnectedAsset):
    """`[[battery]]`: a store with losses and wear, which never charges and discharges in one period."""

    KIND: ClassVar[str] = "battery"
    GROUP: ClassVar[str] = "batteries"
    ONLY_SHIFTS: ClassVar[bool] = True

    power_mw: NonNegative
    energy_mwh: NonNegative
    initial_mwh: NonNegative
    min_mwh: Value = 0.0
    final_mwh: NonNegative | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    wear_cost: NonNegative = 0.0
    max_cycles: NonNegative | None = None
    dispatch: Literal["real_time", "scheduled"] = "real_time"
    available_mw: Value | None = None
    max_mwh: Value | None = None
    self_discharge_per_hour: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0
    final_value: Value | None = None
    charge_mw: Value | None = None
    discharge_mw: Value | None = None
    ramp_mw_per_hour: NonNegative | None = None
    initial_mw: Number = 0.0

    @property
    def least_final_mwh(self) -> float:
        """Besides `min_mwh`, which holds at the end too."""
        default = self.initial_mwh if self.final_value is None else 0.0
        return default if self.final_mwh is None else self.final_mwh

    @property
    def links_periods(self) -> bool:
        """True in real time. Stating it saves building a model to find out."""
        return self.dispatch == "real_time"

    @property
    def has_day_ahead_plan(self) -> bool:
        return self.dispatch == "scheduled"

    def inputs(self) -> Iterator[Input]:
        yield Input("min_mwh", self.min_mwh, Stage.GATE, 0.0, self.energy_mwh, "energy_mwh")
        yield from Input.known("max_mwh", self.max_mwh, lower=0.0)
        for key in ("available_mw", "charge_mw", "discharge_mw"):
            yield from Input.known(key, getattr(self, key), lower=0.0)
        if self.final_value is not None:
            yield Input("final_value", self.final_value)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        for key in ("initial_mwh", "final_mwh"):
            level = getattr(self, key)
            if level is not None and level > self.energy_mwh:
                yield self.fault(key, f"{level:g} is above energy_mwh = {self.energy_mwh:g}")
        if abs(self.initial_mw) > self.power_mw:
            yield self.fault("initial_mw", f"{self.initial_mw:g} is beyond power_mw = {self.power_mw:g}")

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        least, most = self._levels_mwh(problem)
        fullest, slack = self._fullest_mwh(problem), 1e-9 * self.energy_mwh
        for t in np.flatnonzero(problem.by_period(self.min_mwh) > most + slack)[:1]:
            yield self.fault("min_mwh", f"is above max_mwh = {most[t]:g} in period {t + 1}")
            return
        if problem.may_miss_limits:
            return
        given = [key for key in _SLOW_CHARGING if getattr(self, key) not in (None, 0.0)]
        why = f"with its {' and '.join(given or ['power_mw'])} it can store at most"
        for t in np.flatnonzero(least > fullest + slack)[:1]:
            yield self.fault(
                "min_mwh", f"{least[t]:g} in period {t + 1} is out of reach: {why} {fullest[t]:g}"
            )
        hours = problem.calendar.periods * problem.calendar.period_hours
        reachable = self.initial_mwh + self.power_mw * self.charge_efficiency * hours
        if self.least_final_mwh > reachable + slack:
            yield self.fault(
                "final_mwh",
                f"{self.least_final_mwh:g} is out of reach: from initial_mwh = {self.initial_mwh:g}, "
                f"charging at power_mw = {self.power_mw:g} for all {hours:g} hours ends at {reachable:g} MWh",
            )
        elif self.least_final_mwh > fullest[-1] + slack:
            level = f"{self.least_final_mwh:g}{' (by default initial_mwh)' if self.final_mwh is None else ''}"
            yield self.fault("final_mwh", f"{level} is out of reach: {why} {fullest[-1]:g} at the day's end")

    def warnings(self, problem: Problem) -> Iterator[str]:
        if self.initial_mwh < (least := problem.by_period(self.min_mwh)[0]):
            yield (
                f"{self.label} starts at initial_mwh = {self.initial_mwh:g}, below min_mwh = {least:g}, "
                "so it must charge at once until it is back there"
            )
        if self.initial_mw and self.ramp_mw_per_hour is None:
            yield f"{self.label}.initial_mw has no effect without ramp_mw_per_hour"
        if problem.state.first_period > 1 and self.final_mwh is None and self.final_value is None:
            yield (
                f"{self.label} must end the day with the {self.initial_mwh:g} MWh that it has now; give "
                "final_mwh to keep the target of the earlier bids"
            )

    def power_range_mw(self, problem: Problem) -> tuple[Floats, Floats]:
        most = np.minimum(problem.by_period(self.available_mw, np.inf), self.power_mw)
        caps = (problem.by_period(cap, np.inf) for cap in (self.charge_mw, self.discharge_mw))
        charge, discharge = (np.minimum(most, cap) for cap in caps)
        return -charge, discharge

    def _fullest_mwh(self, problem: Problem) -> Floats:
        """The store at the end of each period, if it charges all that it can."""
        hours, level, levels = problem.calendar.period_hours, self.initial_mwh, []
        charge, caps = -self.initial_mw, problem.by_period(self.max_mwh, np.inf)
        for most, cap in zip(-self.power_range_mw(problem)[0], caps, strict=True):
            charge = min(most, charge + self._ramp_mw(problem))
            # While it ramps down from discharging, the most that it can charge is negative.
            more = hours * (
                charge * self.charge_efficiency if charge > 0 else charge / self.discharge_efficiency
            )
            level = min(level * self._retention(problem) + more, cap, self.energy_mwh)
            levels.append(level)
        return np.array(levels)

    def _levels_mwh(self, problem: Problem) -> tuple[Floats, Floats]:
        """The least and the most that it may store at the end of each period."""
        least = problem.by_period(self.min_mwh)
        if self.initial_mwh < least[0]:
            fullest = self._fullest_mwh(problem)
            least = np.where(np.logical_and.accumulate(fullest < least), fullest, least)
        return least, np.minimum(problem.by_period(self.max_mwh, np.inf), self.energy_mwh)

    def _hard_levels_mwh(self, problem: Problem) -> tuple[Floats, Floats]:
        """Its levels, widened after a sale to let it stand idle, since it may have no power to move."""
        least, most = self._levels_mwh(problem)
        if not problem.penalises_misses:
            return least, most
        idle = self.initial_mwh * self._retention(problem) ** np.arange(1, problem.calendar.periods + 1)
        return np.minimum(least, idle), np.maximum(most, idle)

    def _retention(self, problem: Problem) -> float:
        return float((1 - self.self_discharge_per_hour) ** problem.calendar.period_hours)

    def _ramp_mw(self, problem: Problem) -> float:
        return (
            np.inf if self.ramp_mw_per_hour is None else self.ramp_mw_per_hour * problem.calendar.period_hours
        )

    def _drawable_mwh(self, problem: Problem) -> float:
        usable_mwh = self.energy_mwh - float(problem.by_period(self.min_mwh).min())
        return np.inf if self.max_cycles is None else self.max_cycles * usable_mwh

    def storage(self, problem: Problem) -> Store:
        (least, most), (lowest, highest) = self.power_range_mw(problem), self._levels_mwh(problem)
        return Store(
            initial_mwh=self.initial_mwh,
            lowest_mwh=lowest,
            highest_mwh=highest,
            charge_mw=-least,
            discharge_mw=most,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            retention=self._retention(problem),
            charge_cost=self.wear_cost * self.charge_efficiency,
            discharge_cost=self.wear_cost / self.discharge_efficiency,
            final_mwh=self.least_final_mwh,
            final_value=float(problem.paths(self.final_value or 0.0).mean(problem.tree.probability)[-1]),
            drawable_mwh=self._drawable_mwh(problem),
            ramp_mw=self._ramp_mw(problem),
            initial_mw=self.initial_mw,
            is_real_time=self.dispatch == "real_time",
        )

    def formulate(self, m: Formulation) -> None:
        full_range = self.power_range_mw(m.problem)
        if self.dispatch == "real_time":
            charging = m.binary("charging", Stage.DELIVERY, where=self._in_service(m), reported=False)
            charge, discharge = self._schedule(m, "", Stage.DELIVERY, charging)
            # Solvers derive cuts from this, which are valid only if it covers every level and loss.
            storage = Storage(
                level=f"{self.label}.stored_mwh",
                gain_hours=m.period_hours * self.charge_efficiency,
                drain_hours=m.period_hours / self.discharge_efficiency,
                lowest_mwh=min(self.initial_mwh, float(self._hard_levels_mwh(m.problem)[0].min())),
                highest_mwh=self.energy_mwh,
                leak_mwh=self.energy_mwh * (1 - (1 - self.self_discharge_per_hour) ** m.period_hours),
            )
            m.exclude("charge_mw", "discharge_mw", "charging", ("charge_mode", "discharge_mode"), storage)
            m.back_offer(*full_range)
        else:
            charging = m.binary("charging", where=self._in_service(m))
            charge, discharge = self._schedule(m, "", Stage.INTRADAY, charging)
            plan = m.zero
            if m.problem.state.is_backed and m.problem.state.step < Step.DELIVERY:
                plan_charge, plan_discharge = self._schedule(m, "plan_", Stage.INTRADAY, charging)
                plan = plan_discharge - plan_charge
                m.energy.planned_charge += plan_charge
            m.back_offer(plan, plan, final=full_range)
        m.inject(discharge - charge, self.bus)
        m.earn(self.wear_cost, charge, -self.charge_efficiency)
        m.earn(self.wear_cost, discharge, -1 / self.discharge_efficiency)
        if self.final_value is not None:
            gained = (m[f"{self.label}.stored_mwh"] - self.initial_mwh).where(
                np.arange(m.periods) == m.periods - 1
            )
            m.earn(self.final_value, gained, 1 / m.period_hours, largest=self.energy_mwh)

    def _in_service(self, m: Formulation) -> Mask:
        return m.problem.by_period(self.available_mw, np.inf) > 0

    def _schedule(
        self, m: Formulation, prefix: str, stage: Stage, charging: Quantity
    ) -> tuple[Quantity, Quantity]:
        least, most = self.power_range_mw(m.problem)
        charge, discharge = (
            m.variable(
                prefix + key,
                stage,
                0.0,
                cap,
                keys=("", f"power_mw available_mw {key}"),
                where=self._in_service(m),
            )
            for key, cap in (("charge_mw", -least), ("discharge_mw", most))
        )
        stored = self._level(m, prefix, stage)
        drawn = discharge * (m.period_hours / self.discharge_efficiency)
        added = charge * (m.period_hours * self.charge_efficiency)
        before = stored.shifted(fill=self.initial_mwh) * self._retention(m.problem)
        m.require(f"{prefix}energy_balance", stored == before + added - drawn, "initial_mwh")
        lazy = stage == Stage.DELIVERY
        m.require(f"{prefix}charge_mode", charge <= -least * charging, "power_mw", lazy)
        m.require(f"{prefix}discharge_mode", discharge <= most * (1 - charging), "power_mw", lazy)
        if self.max_cycles is not None:
            within_cycles = drawn.total() <= self._drawable_mwh(m.problem)
            m.require_if_possible(f"{prefix}cycles", within_cycles, of_schedule(prefix, CYCLES))
        if self.ramp_mw_per_hour is not None:
            net, step = discharge - charge, self._ramp_mw(m.problem)
            change = (net - net.shifted(fill=self.initial_mw)).between(-step, step)
            m.require_if_possible(f"{prefix}ramp", change, of_schedule(prefix, RAMP))
        return charge, discharge

    def _level(self, m: Formulation, prefix: str, stage: Stage) -> Quantity:
        least, most = self._hard_levels_mwh(m.problem)
        if not m.problem.penalises_misses:
            least = np.append(least[:-1], max(least[-1], self.least_final_mwh))
        keys = ("min_mwh final_mwh", "energy_mwh max_mwh")
        stored = m.variable(f"{prefix}stored_mwh", stage, least, most, keys=keys, reported=False)
        if m.problem.penalises_misses:
            lowest, highest = self._levels_mwh(m.problem)
            for name, limit, excess in (
                ("lowest", LOWEST, lowest - stored),
                ("highest", HIGHEST, stored - highest),
                ("final", FINAL, self.least_final_mwh - stored[:, [-1]]),
            ):
                may_break = m.extremes(excess)[1].cells > 0
                m.require_if_possible(
                    prefix + name, excess.where(may_break) <= 0.0, of_schedule(prefix, limit)
                )
        return stored

    @property
    def holds_reserve(self) -> bool:
        return True

    def reserve_room(self, m: Formulation) -> ReserveRoom[Quantity]:
        (lowest_mw, highest_mw), (least, most) = self.power_range_mw(m.problem), self._levels_mwh(m.problem)
        stored, injection = m[f"{self.label}.stored_mwh"], m.injected[self.label]
        # A level beyond its limit leaves no room, rather than less than none.
        short, over = (m.get(f"{self.label}.{name}_above_missed") for name in ("lowest", "highest"))
        above = (stored + short - least) * self.discharge_efficiency
        below = (most + over - stored) / self.charge_efficiency
        first_above = max(self.initial_mwh - least[0], 0.0) * self.discharge_efficiency
        first_below = max(most[0] - self.initial_mwh, 0.0) / self.charge_efficiency
        return ReserveRoom(
            highest_mw - injection,
            injection - lowest_mw,
            (above.shifted(fill=first_above), above),
            (below.shifted(fill=first_below), below),
        )

    def settle(self, ledger: Ledger) -> None:
        charge, discharge = audit.check_schedule(self, ledger, "")
        full_range = (
            -audit.most_mw(self, ledger, self.charge_mw),
            audit.most_mw(self, ledger, self.discharge_mw),
        )
        if self.dispatch == "real_time" or not ledger.problem.state.is_backed:
            ledger.allow_offer(*full_range)
        else:
            plan_charge, plan_discharge = audit.check_schedule(self, ledger, "plan_")
            ledger.energy.planned_charge = ledger.energy.planned_charge + plan_charge
            ledger.allow_offer(plan_discharge - plan_charge, plan_discharge - plan_charge, full_range)
        ledger.inject(discharge - charge, self.bus)
        audit.book(self, ledger, charge, discharge)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        net = self.read_injection(ledger, meter)
        if self.wear_cost or self.final_value is not None:
            net = meter[INJECTION]
        if net is not None:
            charge = ledger.record("charge_mw", np.maximum(-net, 0.0))
            discharge = ledger.record("discharge_mw", np.maximum(net, 0.0))
            ledger.record("stored_mwh", audit.stored_mwh(self, ledger, audit.added_mwh(self, ledger, net)))
            audit.book(self, ledger, charge, discharge)

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {}

    def settled_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats]:
        own = ledger.of(self)
        return audit.room(self, ledger, own["discharge_mw"] - own["charge_mw"], own["stored_mwh"])

    def metered_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats] | None:
        if (net := ledger.metered_injection(self)) is None:
            return None
        return audit.room(
            self, ledger, net, audit.stored_mwh(self, ledger, audit.added_mwh(self, ledger, net))
        )

    def end_state(self, problem: Problem, day: Columns, periods: int) -> dict[str, Any]:
        level = float(np.clip(day["stored_mwh"][0, periods - 1], 0.0, self.energy_mwh))
        # The target stays the case's own, and does not follow the new start.
        changes = {"initial_mwh": level, "final_mwh": self.least_final_mwh}
        usable_mwh = self.energy_mwh - problem.by_period(self.min_mwh).min()
        if self.max_cycles is not None and periods < problem.calendar.periods and usable_mwh:
            drawn_mwh = day["discharge_mw"][0, :periods].sum() * problem.calendar.period_hours
            changes["max_cycles"] = max(
                self.max_cycles - drawn_mwh / self.discharge_efficiency / usable_mwh, 0.0
            )
        if self.ramp_mw_per_hour is not None:
            net_mw = day["discharge_mw"][0, periods - 1] - day["charge_mw"][0, periods - 1]
            changes["initial_mw"] = float(np.clip(net_mw, -self.power_mw, self.power_mw))
        return changes

    def restart_faults(self) -> Iterator[Fault]:
        if self.final_value is None and self.least_final_mwh != self.initial_mwh:
            yield self.fault(
                "final_mwh",
                f"is {self.least_final_mwh:g}, but each day of a backtest starts at initial_mwh = "
                f"{self.initial_mwh:g}; make them equal, or energy would appear or vanish every midnight",
            )

    def restart_warnings(self) -> Iterator[str]:
        if self.final_value is not None:
            yield f"{self.label} starts each day at initial_mwh, and the difference is booked at final_value"
        if self.ramp_mw_per_hour is not None:
            yield f"{self.label} starts each day from initial_mw: its ramp doesn't span midnight"

    def forfeited_mwh(self, day: Columns) -> float:
        return float(day["stored_mwh"][0, -1]) - self.initial_mwh if self.final_value is None else 0.0

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Battery discharge, less charge", "MW", columns["discharge_mw"] - columns["charge_mw"])
        yield Plot("Battery energy at the period's end", "MWh", columns["stored_mwh"])

    def limits(self, problem: Problem, columns: Columns) -> Iterator[Limit]:
        least, most = self._levels_mwh(problem)
        yield Limit(f"battery “{self.name}” is full", most - columns["stored_mwh"])
        yield Limit(f"battery “{self.name}” is at its lowest allowed level", columns["stored_mwh"] - least)
