"""Imbalance settlement: what is injected beyond the final position, or short of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.errors import Fault, InputError
from windbid.models.answers import Plot
from windbid.models.part import Asset, Columns, Part, Turn
from windbid.models.soft_limits import SoftLimit
from windbid.models.values import Input, NonNegative, Paths, Value, combine
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem

_DELIBERATE = SoftLimit("deliberate_limit_mw")


class Balancing(Part):
    """The table `[balancing]`."""

    KIND: ClassVar[str] = "balancing"
    TURN: ClassVar[int] = Turn.BALANCING

    surplus_price: Value | None = None
    surplus_ratio: Value | None = None
    shortfall_price: Value | None = None
    shortfall_ratio: Value | None = None
    deliberate_limit_mw: NonNegative | None = None
    surplus_above_shortfall: Literal["refuse", "lower"] | None = None
    """By default generated scenarios are lowered, and anything else is refused."""
    impact: NonNegative = 0.0
    fee: Value = 0.0

    def inputs(self) -> Iterator[Input]:
        yield from self._price_inputs()
        if self.fee:
            yield Input("fee", self.fee, lower=0.0)

    def _price_inputs(self) -> Iterator[Input]:
        for key in ("surplus_price", "surplus_ratio", "shortfall_price", "shortfall_ratio"):
            if getattr(self, key) is not None:
                unit = "ratio to the day-ahead price" if key.endswith("ratio") else ""
                yield Input(key, getattr(self, key), unit=unit, is_late=True)

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        for side in ("surplus", "shortfall"):
            given = sum(item.key.startswith(side) for item in self._price_inputs())
            if given != 1:
                yield self.fault("", f"give one of {side}_price and {side}_ratio; it has {given}")

    def quoted_price(self, problem: Problem, side: str) -> Paths:
        """The price of `surplus` or `shortfall` as the case gives it, before any lowering or fee."""
        if (price := getattr(self, f"{side}_price")) is not None:
            return problem.paths(price)
        spot, ratio = (
            problem.paths(problem.case.day_ahead.price),
            problem.paths(getattr(self, f"{side}_ratio")),
        )
        return combine(lambda spot, ratio: spot + (ratio - 1) * np.abs(spot), spot, ratio)

    def prices(self, problem: Problem) -> tuple[Paths, Paths]:
        """The surplus and shortfall prices, after the fee. The first is never above the second."""

        def ordered() -> tuple[Paths, Paths]:
            surplus, shortfall = (
                self.quoted_price(problem, "surplus"),
                self.quoted_price(problem, "shortfall"),
            )
            surplus, fee = combine(np.minimum, surplus, shortfall), problem.paths(self.fee)
            if not self.fee:
                return surplus, shortfall
            return combine(np.subtract, surplus, fee), combine(np.add, shortfall, fee)

        return problem.once("balancing.prices", ordered)

    def _spread(self, problem: Problem) -> Floats:
        surplus, shortfall = self.quoted_price(problem, "surplus"), self.quoted_price(problem, "shortfall")
        return combine(np.subtract, shortfall, surplus).table / problem.typical_price

    def lowers_surplus(self, problem: Problem) -> bool:
        """Whether a surplus price above the shortfall price is lowered to it, and not refused."""
        if self.surplus_above_shortfall is not None:
            return self.surplus_above_shortfall == "lower"
        names = [item.value for item in self._price_inputs() if isinstance(item.value, str)]
        return any(problem.tree.factor_of[name].generated for name in names)

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        spread = self._spread(problem)
        if spread.min() < -1e-9 and not self.lowers_surplus(problem):
            surplus_key, shortfall_key = (item.key for item in self._price_inputs())
            period = np.unravel_index(spread.argmin(), spread.shape)[1] + 1
            yield self.fault(
                surplus_key,
                f"the surplus price is above that of {shortfall_key}, by "
                f"{-spread.min() * problem.typical_price:g} in period {period}, "
                "which would pay for being long and short at once; are the two swapped?",
            )

    def warnings(self, problem: Problem) -> Iterator[str]:
        spread = self._spread(problem)
        if lowered := int((spread < -1e-9).sum()):
            counts = f"{lowered:,} of {spread.size:,}"
            yield f"balancing: {counts} surplus prices were lowered to the shortfall price"
        if spread.max() <= 1e-9 and self.deliberate_limit_mw is None and not self.impact:
            yield (
                "balancing: with a single imbalance price the bids go to their bounds, betting on the "
                "imbalance price; cap that with balancing.deliberate_limit_mw, or set balancing.impact"
            )

    def allowed_mw(self, problem: Problem) -> tuple[Paths, Paths]:
        """The most surplus and shortfall: the forecast errors that point that way, plus the limit."""
        assert self.deliberate_limit_mw is not None
        limit = np.where(_is_chosen(problem), self.deliberate_limit_mw, np.inf)
        surplus = shortfall = problem.as_paths(limit)
        for asset in problem.case.assets():
            if (power := asset.uncertain_injection(problem)) is not None:
                error = Paths(power.table - _forecast_mw(problem, asset), power.row, power.stage)
                surplus = combine(lambda total, error: total + np.maximum(error, 0), surplus, error)
                shortfall = combine(lambda total, error: total - np.minimum(error, 0), shortfall, error)
        return surplus, shortfall

    def formulate(self, m: Formulation) -> None:
        if m.energy.imbalance is not None:
            return
        imbalance = (m.net_injection() - m.position).at(Stage.DELIVERY)
        least, most = (limit.cells for limit in m.extremes(imbalance))
        surplus_price, shortfall_price = self.prices(m.problem)
        room = reach = np.maximum(most, 0.0), np.maximum(-least, 0.0)
        if self.deliberate_limit_mw is not None:
            allowed = m.problem.once("balancing.allowed", lambda: self.allowed_mw(m.problem))
            allowed_mw = [m.known(side).at(Stage.DELIVERY).cells for side in allowed]
            room = np.minimum(reach[0], allowed_mw[0]), np.minimum(reach[1], allowed_mw[1])
        key = "" if self.deliberate_limit_mw is None else "deliberate_limit_mw"

        def side(name: str, lower: Floats | float, upper: Floats) -> Quantity:
            return m.variable(name, Stage.DELIVERY, lower, upper, keys=(key, key), reported=False)

        if not self.fee and m.problem.once("balancing.single", lambda: self._spread(m.problem).max() <= 0):
            # Under a single price, a surplus and a shortfall would only double the columns.
            surplus, shortfall = side("imbalance_mw", -room[1], room[0]), m.zero
        else:
            surplus, shortfall = side("surplus_mw", 0.0, room[0]), side("shortfall_mw", 0.0, room[1])
        if self.deliberate_limit_mw is not None:
            over, under = (
                m.miss(_DELIBERATE, name, imbalance.with_cells(reach[k] - room[k]))
                for k, name in enumerate(("surplus", "shortfall"))
            )
            surplus, shortfall = surplus + over, shortfall + under
        m.require("balance", imbalance == surplus - shortfall)
        m.earn(surplus_price, surplus)
        if not shortfall.is_constant:
            m.earn(shortfall_price, shortfall, -1.0)
        m.pay_square("impact", self.impact, surplus - shortfall)

    def settle(self, ledger: Ledger) -> None:
        imbalance = ledger.record("imbalance_mw", sum(ledger.injections.values(), -ledger.position))
        surplus, shortfall = ledger.energy.imbalance or (np.maximum(imbalance, 0), np.maximum(-imbalance, 0))
        ledger.require("surplus − shortfall = imbalance", np.abs(surplus - shortfall - imbalance))
        problem, spot = ledger.problem, ledger.value(ledger.problem.case.day_ahead.price)
        surplus_price, shortfall_price = (
            ledger.value(item.value)
            if item.key.endswith("price")
            else spot + ledger.value(item.value) * np.abs(spot) - np.abs(spot)
            for item in self._price_inputs()
        )
        if not problem.gate_closed:
            surplus_price = np.minimum(surplus_price, shortfall_price)
        # A real day's settlement does not know what was forecast, so it cannot tell what was deliberate.
        knows_forecast = bool(problem.state.planned) or not problem.gate_closed
        if self.deliberate_limit_mw is not None and knows_forecast:
            self._check_deliberate(ledger, imbalance)
        ledger.earn(surplus_price * surplus - shortfall_price * shortfall - self.impact * imbalance**2)
        if self.fee:
            ledger.earn(-ledger.value(self.fee) * (surplus + shortfall))

    def _check_deliberate(self, ledger: Ledger, imbalance: Floats) -> None:
        problem, errors = ledger.problem, [ledger.zero]
        for asset in problem.case.assets():
            if (power := asset.uncertain_injection(problem)) is not None:
                errors.append(ledger.value(power) - _forecast_mw(problem, asset))
        net, gross = np.sum(errors, axis=0), np.abs(errors).sum(axis=0)
        excess = np.abs(imbalance - net / 2) - gross / 2 - self.deliberate_limit_mw
        ledger.require_if_possible(_DELIBERATE, excess * _is_chosen(problem))

    def shared_limits(self) -> Iterator[str]:
        return (f"balancing.{key}" for key in ("deliberate_limit_mw", "impact") if getattr(self, key))

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Imbalance (positive is surplus)", "MW", columns["imbalance_mw"])


def _is_chosen(problem: Problem) -> Mask:
    """Where `deliberate_limit_mw` applies. Bids answer only for the periods that their auction trades."""
    return problem.gate_closed | problem.market.window(problem.calendar)


def _forecast_mw(problem: Problem, asset: Asset) -> Floats:
    """What was expected of it in each period, at the last auction that traded that period."""
    forecast = np.zeros(problem.calendar.periods)
    planned = problem.state.planned
    for plan in planned if planned and problem.gate_closed else (*planned, problem):
        if (power := asset.uncertain_injection(plan)) is not None:
            shared = min(len(forecast), plan.calendar.periods)
            window, mean = plan.market.window(plan.calendar), power.mean(plan.tree.probability)
            forecast[-shared:] = np.where(window[-shared:], mean[-shared:], forecast[-shared:])
    return forecast


class NoImbalance(Part):
    """Stands in where the case has no balancing market."""

    KIND: ClassVar[str] = "balancing"
    TURN: ClassVar[int] = Turn.BALANCING

    def formulate(self, m: Formulation) -> None:
        m.require("balance", m.net_injection() == m.position, "the lack of a [balancing] market")

    def settle(self, ledger: Ledger) -> None:
        ledger.require("injection = position", np.abs(sum(ledger.injections.values(), -ledger.position)))

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        imbalance = sum(ledger.injections.values(), -ledger.position)[0]
        for t in np.flatnonzero(np.abs(imbalance) > 10 * ledger.problem.tolerance_mw)[:1]:
            message = (
                f"the meter differs from the trades by {imbalance[t]:.6g} MW in period {t + 1}, and the case "
                "has no [balancing] table to price that with"
            )
            raise InputError(self.fault("", message))
