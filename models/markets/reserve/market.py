"""Reserve offered by wind, under the four policies of Soares 2017."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag

from windbid.arrays import Floats
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.assets.farm import Farm
from windbid.models.markets.reserve import decision_rule
from windbid.models.markets.trades import award_of
from windbid.models.part import Asset, Columns, GateRow, Part, Turn
from windbid.models.soft_limits import OFFER_BOUNDS, SoftLimit
from windbid.models.values import Input, Number, Paths, Share, Value, combine
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.problem import Problem

Breakpoints = Annotated[
    Annotated[list[Annotated[float, Field(strict=True, gt=0, lt=1)]], Tag("<levels>")]
    | Annotated[Literal["optimal"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<levels>"),
]

_ONLY_FARMS = "only wind and solar hold [reserve]; batteries and thermal units hold a [[reserve_product]]"
# Reserve that is not held has its own price, so after an outage these give way first.
_TOTAL_UPPER = SoftLimit(OFFER_BOUNDS.key, weight=0.5, is_reported=False)
_TOTAL_LOWER = SoftLimit("min_total_mw", weight=0.5)
_POLICY_OF_KEY = {
    "epsilon": "mccormick",
    "breakpoints": "decision_rule",
    "breakpoint_count": "decision_rule",
    "expectation": "decision_rule",
}


class Reserve(Part):
    """The table `[reserve]`."""

    KIND: ClassVar[str] = "reserve"
    TURN: ClassVar[int] = Turn.RESERVE

    price: Value
    shortfall_price: Value
    min_total_mw: Number | None = None
    policy: Literal["flexible", "fixed", "mccormick", "decision_rule"] = "flexible"
    epsilon: Share | None = None
    breakpoints: Breakpoints = Field(default_factory=lambda: [0.25, 0.5, 0.75])
    breakpoint_count: Annotated[int, Field(strict=True, ge=1, le=50)] = 3
    expectation: Literal["scenarios", "midpoint"] = "scenarios"

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price, unit="{money}/MW an hour")
        yield Input("shortfall_price", self.shortfall_price, unit="{money}/MW an hour")

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        farms = case.each(Farm)
        if not farms and case.is_whole:
            yield self.fault("", f"the case has no [[wind]] or [[solar]], and {_ONLY_FARMS}")
        if self.policy == "mccormick" and self.epsilon is None:
            yield self.fault("epsilon", 'is missing; policy = "mccormick" needs it')
        if self.breakpoints == "optimal" and self.expectation == "midpoint":
            yield self.fault("breakpoints", '"optimal" would exploit the error of expectation = "midpoint"')
        if self.breakpoints != "optimal" and self.breakpoints != sorted(self.breakpoints):
            yield self.fault("breakpoints", f"quantile levels must rise, but are {self.breakpoints}")
        if self.policy == "flexible":
            return
        obstacles = {
            "other assets": len(case.assets()) > 1,
            "curtailable wind": any(farm.curtailable for farm in farms),
            "support": any(farm.support for farm in farms),
            "offer curves": case.is_whole and case.day_ahead.offer != "quantity",
            "intraday auctions": bool(case.auction),
            "day_ahead.min_mw or max_mw": case.is_whole
            and (case.day_ahead.min_mw, case.day_ahead.max_mw) != (None, None),
            "a risk.weight": case.risk.weight > 0,
            "an intraday market": case.intraday is not None,
            "a network": case.network is not None,
            "a [grid]": case.grid is not None,
            "sites": case.site,
            "reserve products": case.reserve_product,
            "balancing.impact": case.balancing and case.balancing.impact,
            "no [balancing]": case.is_whole and case.balancing is None,
            "balancing.deliberate_limit_mw": case.balancing
            and case.balancing.deliberate_limit_mw is not None,
        }
        if found := [name for name, present in obstacles.items() if present]:
            yield self.fault(
                "policy",
                f'"{self.policy}" is for a lone wind farm with quantity offers, and this case has '
                f'{", ".join(found)}; use "flexible"',
            )

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        least = combine(lambda price, _: np.maximum(price, 2 * price), *self._prices(problem)).table
        shortfall = combine(lambda _, shortfall: shortfall, *self._prices(problem)).table
        if (too_low := shortfall < least - 1e-9 * np.abs(least)).any():
            cell = tuple(np.argwhere(too_low)[0])
            yield self.fault(
                "shortfall_price",
                f"{shortfall[cell]:g} in period {cell[1] + 1} must be at least twice `price`, here "
                f"{least[cell]:g}, or reserve that is never held would pay",
            )

    def warnings(self, problem: Problem) -> Iterator[str]:
        others = [x.label for x in problem.case.assets() if x.holds_reserve and not isinstance(x, Farm)]
        if others and not problem.case.reserve_product:
            yield f"{', '.join(others)} will offer no reserve: {_ONLY_FARMS}"
        for key in sorted(self.model_fields_set):
            if _POLICY_OF_KEY.get(key, self.policy) != self.policy:
                yield f'reserve.{key} has no effect: it belongs to policy = "{_POLICY_OF_KEY[key]}"'
        if "breakpoint_count" in self.model_fields_set and self.breakpoints != "optimal":
            yield 'reserve.breakpoint_count has no effect without breakpoints = "optimal"'

    def _prices(self, problem: Problem) -> tuple[Paths, Paths]:
        return problem.paths(self.price), problem.paths(self.shortfall_price)

    def penalty(self, problem: Problem) -> Paths:
        """What each MW offered but not held costs."""
        return combine(lambda price, shortfall: shortfall - price, *self._prices(problem))

    def formulate(self, m: Formulation) -> None:
        offer = m.variable("offer_mw", Stage.GATE, 0.0, m.problem.size_mw)
        m.earn(self.price, offer)
        if not m.problem.gate_closed:
            m.require_if_possible("total_upper", m.sold + offer <= m.energy.bounds.upper, _TOTAL_UPPER)
            if self.min_total_mw is not None:
                m.require_if_possible("total_lower", self.min_total_mw <= m.sold + offer, _TOTAL_LOWER)
            if self.policy == "decision_rule":
                decision_rule.formulate(m, self, offer)
                return
        held = m.zero
        for farm in (farms := m.problem.case.each(Farm)):
            name = _held_name(farms, farm)
            own = m.variable(name, Stage.DELIVERY, 0.0, farm.capacity_mw)
            m.require(f"{name}_limit", own <= m.injected[farm.label], f"{farm.label}.output")
            m.inject(-own, farm.bus, farm)
            m.call_reserve(farm, own)
            farm.earn_support(m, -own)
            held += own
        if self.policy == "flexible":
            m.require("held_at_most_offered", held <= offer)
            unheld = offer - held
            case = m.problem.case
            is_alone = len(case.assets()) == 1 and not (
                case.grid or case.site or case.network or case.reserve_product
            )
            if m.problem.gate_closed and is_alone and case.balancing:
                wind = m.known(farms[0].uncertain_injection(m.problem))
                m.require("held_first", held == wind.with_cells(np.minimum(wind.cells, offer.cells)))
        else:
            self._follow_share(m, offer, held)
            unheld = m.variable("unheld_mw", Stage.DELIVERY, 0.0, m.problem.size_mw, reported=False)
            m.require("unheld", offer - held <= unheld)
        m.earn(self.penalty(m.problem), unheld, -1.0)

    def _follow_share(self, m: Formulation, offer: Quantity, held: Quantity) -> None:
        farm = m.problem.case.each(Farm)[0]
        wind, most, least = (
            m.known(farm.uncertain_injection(m.problem)),
            farm.capacity_mw,
            max(self.min_total_mw or 0.0, 0.0),
        )
        if self.policy == "decision_rule":
            m.require(
                "held_by_rule", held == wind.with_cells(decision_rule.held_on_measured(m.problem, wind.cells))
            )
            return
        if self.policy == "fixed":
            share = m.binary("energy_share")
        else:
            at_gate = m.variable("energy_share", Stage.GATE, 0.0, 1.0, unit="share")
            share = m.variable("delivery_share", Stage.DELIVERY, 0.0, 1.0, unit="share")
            m.require("share_above", share - at_gate <= (self.epsilon or 0.0), "epsilon")
            m.require("share_below", at_gate - share <= (self.epsilon or 0.0), "epsilon")
            m.require("energy_lower", least * share <= m.sold, "min_total_mw")
            m.require("reserve_lower", least * (1 - share) <= offer, "min_total_mw")
        m.require("energy_upper", m.sold <= most * share, "policy")
        m.require("reserve_upper", offer <= most * (1 - share), "policy")
        m.require("held_share", held == wind * (1 - share), "policy")

    def settle(self, ledger: Ledger) -> None:
        offer = ledger.decision("offer_mw")
        ledger.require("offer ≥ 0", -offer)
        ledger.earn(ledger.value(self.price) * offer)
        if not ledger.problem.gate_closed:
            ledger.require_if_possible(_TOTAL_UPPER, ledger.sold + offer - ledger.energy.bounds.upper)
            if self.min_total_mw is not None:
                ledger.require_if_possible(_TOTAL_LOWER, self.min_total_mw - ledger.sold - offer)
            if self.policy == "decision_rule":
                decision_rule.settle(ledger, self, offer)
                return
        held = ledger.zero
        for farm in (farms := ledger.problem.case.each(Farm)):
            own = ledger.decision(_held_name(farms, farm))
            ledger.within("0 ≤ held ≤ output", 0.0, own, ledger.of(farm)["output_mw"])
            ledger.inject(-own, farm.bus, farm)
            ledger.call_reserve(farm, own)
            farm.settle_support(ledger, -own)
            held = held + own
        ledger.record("held_mw", held)
        if self.policy == "flexible":
            ledger.require("held ≤ offer", held - offer)
        elif self.policy != "decision_rule":
            self._check_share(ledger, offer, held)
        penalty = ledger.value(self.shortfall_price) - ledger.value(self.price)
        ledger.earn(-penalty * np.maximum(offer - held, 0.0))

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """It is taken as held, unless the meter has a column `held_mw` for it."""
        offer, price = award_of(ledger, self.KIND, self.label, self.price, None)
        ledger.earn(price * offer)
        if "held_mw" in meter:
            unheld = np.maximum(offer - meter["held_mw"], 0.0)
            ledger.earn((price - ledger.value(self.shortfall_price)) * unheld)

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {"held_mw": ledger.of(self)["held_mw"]}

    def borne_by(self, ledger: Ledger) -> Mapping[str, Floats]:
        return {farm.label: ledger.zero + farm.capacity_mw for farm in ledger.problem.case.each(Farm)}

    def _check_share(self, ledger: Ledger, offer: Floats, held: Floats) -> None:
        farm = ledger.problem.case.each(Farm)[0]
        if self.policy == "fixed":
            share = ledger.binary("energy_share")
            ledger.require(
                "energy = share × total offer", np.abs(ledger.sold - share * (ledger.sold + offer))
            )
        else:
            share, least, most = ledger.decision("delivery_share"), self.min_total_mw or 0.0, farm.capacity_mw
            ledger.require(
                "epsilon", np.abs(share - ledger.decision("energy_share")) - (self.epsilon or 0), 1e-6
            )
            ledger.within("the energy envelope", least * share, ledger.sold, most * share)
            ledger.within("the reserve envelope", least * (1 - share), offer, most * (1 - share))
        ledger.require("held = (1 − share) × wind", np.abs(held - (1 - share) * ledger.of(farm)["output_mw"]))

    def capacity_markets(self) -> dict[str, str]:
        return {self.KIND: f"{self.label}.offer_mw"}

    def capacity_bids_mw(self, decisions: Decisions) -> dict[str, Floats]:
        return {"reserve": decisions["reserve.offer_mw"].values[0]}

    def claim_on_sale(self, decisions: Decisions) -> tuple[Floats | float, Floats]:
        offer = decisions["reserve.offer_mw"].values[0]
        return -np.inf if self.min_total_mw is None else self.min_total_mw - offer, offer

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        return super().gate_rows({name: each for name, each in decisions.items() if name != "offer_mw"})

    def for_one_scenario(self) -> Self:
        """The other policies are ways of meeting uncertain wind, and mean nothing on one scenario."""
        return self.model_copy(update={"policy": "flexible"})

    def among(self, assets: Sequence[Asset]) -> Self | None:
        return self if any(isinstance(asset, Farm) for asset in assets) else None

    def is_recourse(self, decision: str) -> bool:
        return decision.startswith("reserve.rule_")

    def approximation(self) -> tuple[str, dict[str, Any]] | None:
        if (self.policy, self.expectation) != ("decision_rule", "midpoint"):
            return None
        return 'expectation = "midpoint"', {"reserve.expectation": "scenarios"}

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        yield Plot("Reserve held", "MW", columns["held_mw"])


def _held_name(farms: list[Farm], farm: Farm) -> str:
    is_unique = sum(other.name == farm.name for other in farms) == 1
    return "held_mw" if len(farms) == 1 else f"held_by_{farm.name if is_unique else farm.label}_mw"
