"""A thermal unit, committed at the gate and dispatched at delivery."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Commitment, Plot, ReserveRoom
from windbid.models.part import INJECTION, Columns, ConnectedAsset, periods_in
from windbid.models.soft_limits import SoftLimit
from windbid.models.values import Input, NonNegative, Number, Segments, Value
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem

# A unit that trips, or that the weather forces down, does not wait for its ramp.
_RAMP = SoftLimit("ramp_mw_per_hour", weight=200.0)


class Thermal(ConnectedAsset):
    """`[[thermal]]`: a unit with start costs, minimum times and a ramp."""

    KIND: ClassVar[str] = "thermal"

    min_mw: NonNegative
    max_mw: NonNegative
    cost: tuple[Number, Number, NonNegative]
    segments: Segments = 4
    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    ramp_mw_per_hour: NonNegative | None = None
    initial_mw: NonNegative = 0.0
    initial_hours: NonNegative | None = None
    available_mw: Value | None = None

    def inputs(self) -> Iterator[Input]:
        return Input.known("available_mw", self.available_mw, lower=0.0)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        if self.min_mw > self.max_mw:
            yield self.fault("min_mw", f"{self.min_mw:g} is above max_mw = {self.max_mw:g}")
        elif self.initial_mw and not self.min_mw <= self.initial_mw <= self.max_mw:
            yield self.fault(
                "initial_mw",
                f"{self.initial_mw:g} must be 0 (off), or between min_mw = {self.min_mw:g} and "
                f"max_mw = {self.max_mw:g}",
            )

    def power_range_mw(self, problem: Problem) -> tuple[float, Floats]:
        most = np.minimum(problem.by_period(self.available_mw, np.inf), self.max_mw)
        return 0.0, np.where(most < self.min_mw, 0.0, most)

    def formulate(self, m: Formulation) -> None:
        is_settled = self._is_committed(m.problem)
        on, start, stop = self._follow_commitment(m) if is_settled else self._commit(m)
        most = self.power_range_mw(m.problem)[1]
        output = m.variable("output_mw", Stage.DELIVERY, 0.0, most, keys=("", "max_mw available_mw"))
        span_mw = self.max_mw - self.min_mw
        ramp_mw = span_mw if self.ramp_mw_per_hour is None else self.ramp_mw_per_hour * m.period_hours
        edge_mw = self.max_mw if self.ramp_mw_per_hour is None else max(ramp_mw, self.min_mw)
        # Without curvature, one piece is exact.
        knots = np.linspace(self.min_mw, self.max_mw, (self.segments if self.cost[2] else 1) + 1)
        above_min = m.zero
        for k, (low, high) in enumerate(pairwise(knots.tolist()) if span_mw else (), start=1):
            piece = m.variable(f"piece_{k}_mw", Stage.DELIVERY, 0.0, high - low, reported=False)
            room = (high - low) * on
            if not (is_settled or m.problem.penalises_misses):
                room -= self._out_of_reach(m, low, high, edge_mw, ramp_mw, start, stop)
            m.require(f"piece_{k}_limit", piece <= room, "max_mw ramp_mw_per_hour")
            m.earn(-(self.cost[1] + self.cost[2] * (low + high)), piece)
            above_min += piece
        m.require("output", output == self.min_mw * on + above_min, "min_mw")
        if self.ramp_mw_per_hour is not None:
            was_on = on.shifted(fill=float(self.initial_mw > 0))
            rise = output - output.shifted(fill=self.initial_mw)
            up_mw = ramp_mw * (on - start) + edge_mw * start - self.min_mw * stop
            down_mw = ramp_mw * (was_on - stop) + edge_mw * stop - self.min_mw * start
            m.require_if_possible("ramp_up", rise <= up_mw, _RAMP, "initial_mw")
            m.require_if_possible("ramp_down", -rise <= down_mw, _RAMP, "initial_mw")
        m.pay_each(
            (self.cost[0] + (self.cost[1] + self.cost[2] * self.min_mw) * self.min_mw) * m.period_hours, on
        )
        m.pay_each(self.start_cost, start)
        m.pay_each(self.stop_cost, stop)
        m.inject(output, self.bus)
        m.back_offer(0.0, most)

    def _is_committed(self, problem: Problem) -> bool:
        return problem.may_miss_limits and f"{self.label}.on" in problem.state.taken

    def _follow_commitment(self, m: Formulation) -> tuple[Quantity, Quantity, Quantity]:
        """An earlier gate's commitment stands, but an outage since then stops the unit."""
        is_out = m.problem.by_period(self.available_mw, np.inf) < self.min_mw
        on = np.round(m.problem.state.taken[f"{self.label}.on"]) * ~is_out
        change = np.diff(on, prepend=float(self.initial_mw > 0))
        return (
            m.variable("on", Stage.GATE, unit="binary", taken=on),
            m.variable("start", Stage.GATE, unit="share", taken=np.maximum(change, 0.0)),
            m.variable("stop", Stage.GATE, unit="share", taken=np.maximum(-change, 0.0)),
        )

    def _commit(self, m: Formulation) -> tuple[Quantity, Quantity, Quantity]:
        calendar, initially_on = m.problem.calendar, self.initial_mw > 0
        least, most = np.zeros(m.periods), np.ones(m.periods)
        if self.initial_hours is not None:
            hours = (self.min_up_hours if initially_on else self.min_down_hours) - self.initial_hours
            least[: periods_in(hours, calendar)] = most[: periods_in(hours, calendar)] = initially_on
        is_out = m.problem.by_period(self.available_mw, np.inf) < self.min_mw
        # An outage stops a unit that was on before the day, even within its minimum up time.
        most[is_out] = least[np.logical_or.accumulate(is_out)] = 0.0
        outage = "" if self.available_mw is None else " available_mw"
        keys = ("min_up_hours initial_hours", f"min_down_hours initial_hours{outage}")
        on = m.variable("on", Stage.GATE, least, most, unit="binary", keys=keys)
        # Given `on`, the rows below force these to 0 or 1, so they need not be binary.
        start = m.variable("start", Stage.GATE, 0.0, 1.0, unit="share")
        stop = m.variable("stop", Stage.GATE, 0.0, 1.0, unit="share")
        m.require("switch", on - on.shifted(fill=float(initially_on)) == start - stop, "initial_mw")
        for name, event, state in (("min_up", start, on), ("min_down", stop, 1 - on)):
            length = min(periods_in(getattr(self, f"{name}_hours"), calendar), m.periods)
            m.require(
                name, sum((event.shifted(i) for i in range(1, length)), event) <= state, f"{name}_hours"
            )
        return on, start, stop

    def _out_of_reach(
        self,
        m: Formulation,
        low: float,
        high: float,
        edge: float,
        ramp: float,
        start: Quantity,
        stop: Quantity,
    ) -> Quantity:
        """How much of the piece low..high a recent start or a coming stop rules out.

        The ramp limits imply this for whole commitments; stating it tightens the relaxation. The
        events counted lie within one minimum up time, so at most one of them happens.
        """
        up_periods = max(1, min(periods_in(self.min_up_hours, m.problem.calendar), m.periods))
        events = [(start.shifted(i), edge + i * ramp) for i in range((up_periods + 1) // 2)]
        events += [(stop.shifted(-i - 1), edge + i * ramp) for i in range(up_periods // 2)]
        return sum((event * (high - max(low, reach)) for event, reach in events if reach < high), m.zero)

    @property
    def holds_reserve(self) -> bool:
        return True

    def reserve_room(self, m: Formulation) -> ReserveRoom[Quantity]:
        on, output = m[f"{self.label}.on"], m[f"{self.label}.output_mw"]
        return ReserveRoom(self.power_range_mw(m.problem)[1] * on - output, output - self.min_mw * on)

    def settle(self, ledger: Ledger) -> None:
        on, output = ledger.binary("on") > 0.5, ledger.decision("output_mw")
        if is_settled := self._is_committed(ledger.problem):
            on = ledger.record("on", (on & (self._most_mw(ledger) >= self.min_mw)).astype(float)) > 0.5
        least, most = np.where(on, self.min_mw, 0.0), np.where(on, self._most_mw(ledger), 0.0)
        ledger.within("min_mw ≤ output ≤ max_mw while on", least, output, most)
        was_on = np.insert(on[:, :-1], 0, self.initial_mw > 0, axis=1)
        if self.ramp_mw_per_hour is not None:
            step_mw = self.ramp_mw_per_hour * ledger.period_hours
            allowed = np.where(on & was_on, step_mw, max(step_mw, self.min_mw))
            ledger.require_if_possible(_RAMP, np.abs(np.diff(output, prepend=self.initial_mw)) - allowed)
        hours_so = np.inf if self.initial_hours is None else self.initial_hours
        is_out = self._most_mw(ledger)[0] < self.min_mw
        for t, (now, before) in enumerate(zip(on[0], was_on[0], strict=True)):
            if is_out[t] and was_on[0, : t + 1].all():
                hours_so = np.inf
            if now != before and not is_settled:
                needed = self.min_up_hours if before else self.min_down_hours
                ledger.require("the minimum up or down time", np.array([needed - hours_so]), 1e-6)
                hours_so = 0.0
            hours_so += ledger.period_hours
        knots = np.linspace(self.min_mw, self.max_mw, self.segments + 1)
        switching = self.start_cost * (on & ~was_on) + self.stop_cost * (was_on & ~on)
        ledger.earn(
            -np.interp(output, knots, np.polyval(self.cost[::-1], knots)) * on
            - switching / ledger.period_hours
        )
        ledger.inject(output, self.bus)
        ledger.allow_offer(0.0, self._most_mw(ledger) * (self._most_mw(ledger) >= self.min_mw))

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        output = meter[INJECTION]
        ledger.take("output_mw", output)
        ledger.take(
            "on", meter["on"] if "on" in meter else (output > ledger.problem.tolerance_mw).astype(float)
        )
        self.settle(ledger)

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {"on": ledger.of(self)["on"]}

    def _most_mw(self, ledger: Ledger) -> Floats:
        return ledger.value(self.max_mw if self.available_mw is None else self.available_mw).clip(
            0, self.max_mw
        )

    def settled_reserve_room(self, ledger: Ledger) -> ReserveRoom[Floats]:
        on, output = ledger.of(self)["on"] > 0.5, ledger.of(self)["output_mw"]
        return ReserveRoom(
            np.where(on, self._most_mw(ledger) - output, 0), np.where(on, output - self.min_mw, 0)
        )

    def end_state(self, problem: Problem, day: Columns, periods: int) -> dict[str, Any]:
        on = day["on"][0, :periods] > 0.5
        last_change = np.flatnonzero(np.diff(on, prepend=self.initial_mw > 0))[-1:]
        earlier_hours = 0.0 if len(last_change) else self.initial_hours
        hours = float(periods - last_change.sum()) * problem.calendar.period_hours
        # An `initial_mw` of zero means off, so a unit that idles at zero gets a trace of output.
        output = float(
            np.clip(day["output_mw"][0, periods - 1], self.min_mw or 1e-9 * self.max_mw, self.max_mw)
        )
        return {
            "initial_mw": output if on[-1] else 0.0,
            "initial_hours": None if earlier_hours is None else earlier_hours + hours,
        }

    def restart_warnings(self) -> Iterator[str]:
        if self.ramp_mw_per_hour is not None or self.min_up_hours or self.min_down_hours:
            yield f"{self.label} starts each day afresh: its ramps and minimum times don't span midnight"

    def restart_cost(self, day: Columns) -> float:
        if (day["on"][0, -1] > 0.5) == (self.initial_mw > 0):
            return 0.0
        return self.start_cost if self.initial_mw > 0 else self.stop_cost

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Thermal output", "MW", columns["output_mw"])

    def commitments(self, problem: Problem, columns: Columns) -> Iterator[Commitment]:
        yield Commitment("Units committed", "unit", "on", columns["on"][0] > 0.5)
