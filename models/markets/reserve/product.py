"""A reserve product, such as FCR or aFRR: capacity sold in blocks at the gate, and held in every scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator

from windbid.arrays import Floats, Indices, Mask
from windbid.errors import Fault
from windbid.models.answers import Plot
from windbid.models.day.state import DAY_AHEAD
from windbid.models.markets.reserve import holding
from windbid.models.markets.reserve.metered import most_held
from windbid.models.markets.reserve.product_faults import key_faults
from windbid.models.markets.trades import award_of
from windbid.models.part import Asset, Columns, GateRow, Named, Turn
from windbid.models.soft_limits import SoftLimit
from windbid.models.values import Input, NonNegative, Paths, Positive, Value, combine
from windbid.series.times.calendar import Calendar, Clock, DayTime, clock_minutes
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.case.schema import Case
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Decisions, Ledger
    from windbid.models.problem import Problem

_AWARD = SoftLimit("awarded_mw", weight=20.0)
_MOST_STEPS = 100_000
_YEAR_HOURS = 366 * 24


class ReserveProduct(Named):
    """The table `[[reserve_product]]`."""

    KIND: ClassVar[str] = "reserve_product"
    TURN: ClassVar[int] = Turn.RESERVE + 1
    GUESSES: ClassVar[Mapping[str, str]] = {
        r"(fcr|afrr|mfrr|ancillary)\w*|battery\..*\.\w*(reserve|fcr|frr)\w*|reserve\.(direction|assets)": (
            "reserve that batteries, farms and thermal units hold is a [[reserve_product]]"
        )
    }

    direction: Literal["up", "down", "both"]
    price: Value
    block_hours: Annotated[Positive, Field(le=_YEAR_HOURS)] | None = None
    min_mw: NonNegative = 0.0
    max_mw: NonNegative | None = None
    awarded_mw: Value | None = None
    assets: Annotated[list[str], Field(min_length=1)] | None = None
    headroom: Positive = 1.0
    opposite_headroom: NonNegative = 0.0
    endurance_hours: NonNegative = 0.0
    activated_share: Value = 0.0
    activation_price: Value = 0.0
    unheld_price: Value = 0.0
    closes: str | None = None
    step_mw: Positive | None = None
    blocks_from: Clock = "00:00"
    bought_mw: Value | None = None
    bursts: StrictBool | None = None
    """By default, activation comes in bursts if its scenarios are generated from history."""

    @field_validator("closes")
    @classmethod
    def _is_before_the_day(cls, text: str | None) -> str | None:
        if text is not None and DayTime.parse(text).days_later >= 0:
            raise ValueError('must be before the delivery day, as in "D-1 07:30"')
        return text

    @property
    def closing(self) -> DayTime | None:
        """When its own auction closes, if it has one."""
        return None if self.closes is None else DayTime.parse(self.closes)

    def has_bursts(self, problem: Problem) -> bool:
        """Whether a store that holds it must keep to a baseline, since it cannot foresee the activation."""
        share = self.activated_share
        is_from_history = isinstance(share, str) and problem.tree.factor_of[share].generated
        return is_from_history if self.bursts is None else self.bursts and bool(share)

    @property
    def least_offer_mw(self) -> float:
        """The smallest offer above zero: `min_mw`, raised to a whole step."""
        step = self.step_mw
        return (
            self.min_mw
            if step is None
            else round(step * max(float(np.ceil(self.min_mw / step - 1e-9)), 1.0), 9)
        )

    def whole_mw(self, volume_mw: Floats, slack_mw: float) -> Floats:
        """The largest offers that `step_mw` and `min_mw` allow, up to these volumes."""
        # Without a step, round to the slack's decimal place, so that no bid holds a solver's last digits.
        step = self.step_mw or 10.0 ** np.floor(np.log10(slack_mw))
        whole = np.round(step * np.floor((volume_mw + min(slack_mw, step / 2)) / step), 12)
        return np.where(whole < max(self.min_mw - slack_mw, slack_mw), 0.0, whole)

    @property
    def sign(self) -> float:
        """What is activated upwards is a sale."""
        return -1.0 if self.direction == "down" else 1.0

    def kept_free(self, side: str) -> float:
        """The MW that a holder leaves free on that side, `up` or `down`, for each MW that it holds."""
        return self.headroom if self.direction in (side, "both") else self.opposite_headroom

    def inputs(self) -> Iterator[Input]:
        yield Input("price", self.price, unit="{money}/MW an hour", lasts_hours=self.block_hours)
        yield from Input.known("awarded_mw", self.awarded_mw, lower=0.0)
        if self.closes is None:
            # With an auction of its own, this comes out only with the awards.
            yield from Input.known("bought_mw", self.bought_mw, lower=0.0)
        yield Input("activated_share", self.activated_share, Stage.DELIVERY, 0.0, 1.0, unit="share")
        yield Input("activation_price", self.activation_price, is_late=True)
        yield Input("unheld_price", self.unheld_price, lower=0.0, unit="{money}/MW an hour")

    def holders(self, assets: Sequence[Asset]) -> list[Asset]:
        """Those of the assets that may hold it."""
        return [asset for asset in assets if asset.holds_reserve and self._allows(asset)]

    def _allows(self, asset: Asset) -> bool:
        return self.assets is None or asset.name in self.assets or asset.label in self.assets

    def blocks(self, calendar: Calendar) -> Indices:
        """Each period's block. When the clocks change, a block of an hour or less keeps its length."""
        minutes = round(60 * self.block_hours) if self.block_hours else calendar.period_minutes
        clock = (calendar.numbers - 1) * calendar.period_minutes
        if calendar.day is not None and (minutes > 60 or 60 % minutes):
            local = calendar.starts_utc.tz_convert(calendar.timezone)
            clock = np.maximum.accumulate(np.asarray(local.hour * 60 + local.minute))
        return np.unique((clock - clock_minutes(self.blocks_from)) // minutes, return_inverse=True)[1]

    def faults(self, case: Case, calendar: Calendar) -> Iterator[Fault]:
        return key_faults(self, case, calendar)

    def data_faults(self, problem: Problem) -> Iterator[Fault]:
        if (
            self.step_mw
            and min(self._reach_mw(problem).max(), self.max_mw or np.inf) > _MOST_STEPS * self.step_mw
        ):
            yield self.fault(
                "step_mw", f"{self.step_mw:g} would make more than {_MOST_STEPS:,} steps; leave it out"
            )
        if problem.state.auction == self.name and self.closes and self._is_awarded(problem):
            where = "the trades hold its awards" if self.awarded_mw is None else "awarded_mw is given"
            yield self.fault("", f"its auction is over, since {where}; leave that out to bid in it")
        if self.awarded_mw is None:
            return
        award = problem.by_period(self.awarded_mw)
        in_block = np.diff(self.blocks(problem.calendar)) == 0
        for t in np.flatnonzero(in_block & (np.abs(np.diff(award)) > problem.tolerance_mw))[:1]:
            message = f"within one block of block_hours = {self.block_hours:g}"
            yield self.fault(
                "awarded_mw", f"goes from {award[t]:g} to {award[t + 1]:g} in period {t + 2}, {message}"
            )

    def warnings(self, problem: Problem) -> Iterator[str]:
        if self.activated_share and "activation_price" not in self.model_fields_set:
            yield f"{self.label} has no activation_price, so its activated energy is traded at 0"
        hours = 24 if problem.calendar.day else problem.calendar.periods * problem.calendar.period_hours
        if self.block_hours and 1e-6 < hours / self.block_hours % 1 < 1 - 1e-6:
            yield f"{self.label}.block_hours = {self.block_hours:g} leaves a shorter block at the day's end"

    def _reach_mw(self, problem: Problem) -> Floats:
        """What the holders' power alone allows."""
        ranges = [asset.power_range_mw(problem) for asset in self.holders(problem.case.assets())]
        span = sum((most - least for least, most in ranges), 0.0)
        return np.zeros(problem.calendar.periods) + span / (
            self.headroom * (2 if self.direction == "both" else 1)
        )

    def formulate(self, m: Formulation) -> None:
        offer, held = self._offer(m), m.zero
        share = m.known(self.activated_share)
        for asset in self.holders(m.problem.case.assets()):
            least, most = asset.power_range_mw(m.problem)
            room = np.minimum((most - least) / self.headroom, m.extremes(offer)[1].cells)
            own = m.variable(self.held_name(asset), Stage.DELIVERY, 0.0, room)
            m.holdings.append(holding.Holding(self, asset, own, self.sign * share * own))
            held += own
        m.earn(
            self._pay(m.problem),
            offer,
            largest=max(float(m.extremes(offer)[1].cells.max()), m.problem.size_mw),
        )
        if self._is_awarded(m.problem):
            award = m.extremes(offer)[1].at(Stage.DELIVERY)
            unheld = m.miss(_AWARD, "award", award)
            if not unheld.is_constant:
                m.earn(self.unheld_cost(m.problem), unheld, -1.0, largest=float(award.cells.max()))
            offer = offer - unheld
        m.require("held", held == offer, "assets direction")
        if self.activated_share:
            m.position += self.sign * share * offer
            m.earn(self.activation_price, share * offer, self.sign)
        if self is m.problem.case.reserve_product[-1]:
            holding.formulate(m)

    def is_sold(self, problem: Problem) -> bool:
        return self.awarded_mw is not None and bool(problem.by_period(self.awarded_mw).any())

    def award_mw(self, problem: Problem) -> Floats:
        """By period, what is sold of it so far."""
        taken = problem.state.taken.get(f"{self.label}.offer_mw")
        return problem.by_period(self.awarded_mw, 0.0) if taken is None else taken[0]

    def _is_awarded(self, problem: Problem) -> bool:
        """Whether the volume is settled. An offer that is still to be made must be held in full."""
        is_taken = f"{self.label}.offer_mw" in problem.state.taken
        return problem.gate_closed or is_taken or self.awarded_mw is not None or self._is_lost(problem)

    def _is_lost(self, problem: Problem) -> bool:
        """Whether its own auction is over, and nothing is known of an award."""
        if (
            self.closing is None
            or self.awarded_mw is not None
            or f"{self.label}.offer_mw" in problem.state.taken
        ):
            return False
        is_over = self.closing <= problem.case.closing_of(problem.state.auction)
        return problem.gate_closed or (is_over and self not in problem.reserve_auction)

    def _pay(self, problem: Problem) -> Paths:
        """The price, or that of its own auction where the trades record it."""
        price = problem.paths(self.price)
        rows = [
            x for x in problem.state.trades if x.market == self.name and x.volume_mw and not np.isnan(x.price)
        ]
        if self.closes is None or not rows:
            return price
        sold, paid = np.zeros((2, problem.calendar.skipped + problem.calendar.periods))
        for period, _, volume_mw, own in rows:
            sold[period - 1] += volume_mw
            paid[period - 1] += volume_mw * own
        sold, paid = sold[problem.calendar.skipped :], paid[problem.calendar.skipped :]
        return replace(price, table=np.divide(paid, sold, out=price.table.copy(), where=sold != 0))

    def unheld_cost(self, problem: Problem) -> Paths:
        """Of each MW that is not held: the pay that it loses, and `unheld_price`."""
        price, fine = self._pay(problem), problem.paths(self.unheld_price)
        return combine(lambda price, fine: np.maximum(price, 0.0) + fine, price, fine)

    def _offer(self, m: Formulation) -> Quantity:
        if self.awarded_mw is not None:
            award = m.problem.by_period(self.awarded_mw)
            return m.variable("offer_mw", Stage.GATE, award, award, keys=("awarded_mw", "awarded_mw"))
        if self._is_lost(m.problem):
            return m.variable("offer_mw", Stage.GATE, taken=np.zeros((1, m.periods)))
        block = self.blocks(m.problem.calendar)
        begins = np.diff(block, prepend=-1) > 0
        bought = m.problem.by_period(None if self.closes else self.bought_mw, np.inf)
        most = np.minimum.reduceat(np.minimum(self._reach_mw(m.problem), bought), np.flatnonzero(begins))[
            block
        ]
        most = np.minimum(most, np.inf if self.max_mw is None else self.max_mw)
        offer = m.variable("offer_mw", Stage.GATE, 0.0, most, keys=("", "max_mw"))
        if m.problem.gate_closed or f"{self.label}.offer_mw" in m.problem.state.taken:
            return offer
        m.require("block", (offer - offer.shifted()).where(~begins) == 0.0, "block_hours")
        if self.step_mw:
            self._in_steps(m, offer, begins, np.floor(most / self.step_mw + 1e-9))
        if self.min_mw > (self.step_mw or 0.0):
            offered = m.binary("offered", where=begins)
            m.require("least_offer", self.min_mw * offered <= offer.where(begins), "min_mw")
            m.require("most_offer", offer.where(begins) <= most * offered, "max_mw")
        return offer

    def _in_steps(self, m: Formulation, offer: Quantity, begins: Mask, most_steps: Floats) -> None:
        """The solvers' whole numbers are binaries, so the count of steps is written in binary digits."""
        assert self.step_mw is not None
        digits = (
            2.0**k * m.binary(f"steps_{2**k}", where=begins & (most_steps >= 2**k))
            for k in range(int(most_steps.max()).bit_length())
        )
        m.require("step", offer.where(begins) == self.step_mw * sum(digits, m.zero), "step_mw")

    def held_name(self, asset: Asset) -> str:
        """Its own name for the variable of what that asset holds."""
        return f"held_by_{asset.label}_mw"

    def settle(self, ledger: Ledger) -> None:
        state, held = ledger.problem.state, ledger.zero
        offer = (
            ledger.record("offer_mw", held) if self._is_lost(ledger.problem) else ledger.decision("offer_mw")
        )
        # An award is a fact, and may be any part of what was offered.
        is_fact = (
            state.auction != DAY_AHEAD or self.closes or any(x.market == self.name for x in state.trades)
        )
        if not (is_fact and f"{self.label}.offer_mw" in state.taken):
            self._check_offer(ledger, offer)
        share = self.sign * ledger.value(self.activated_share)
        for asset in self.holders(ledger.problem.case.assets()):
            own = ledger.decision(self.held_name(asset))
            ledger.require(f"what {asset.label} holds ≥ 0", -own)
            ledger.holdings.append(holding.Holding(self, asset, own, share * own))
            held = held + own
        price, unheld = ledger.value(self._pay(ledger.problem)), ledger.zero
        if self._is_awarded(ledger.problem) and ledger.problem.may_miss_limits:
            ledger.require_if_possible(_AWARD, offer - held)
            unheld = ledger.record("unheld_mw", np.maximum(offer - held, 0.0))
        ledger.require("holding what was offered", np.abs(held + unheld - offer))
        ledger.position = ledger.position + share * held
        ledger.earn(price * offer + ledger.value(self.activation_price) * share * held)
        ledger.earn(-(np.maximum(price, 0.0) + ledger.value(self.unheld_price)) * unheld)
        if self is ledger.problem.case.reserve_product[-1]:
            holding.settle(ledger)

    def settle_metered(self, ledger: Ledger, meter: Columns) -> None:
        """What is unheld is the meter's column `unheld_mw`, or else what its holders had no room for."""
        offer, price = self._award(ledger)
        products = ledger.problem.case.reserve_product
        if offer.any() and not ledger.holdings:
            ledger.holdings += most_held(ledger, {each.label: each._award(ledger)[0] for each in products})
        held = sum((each.held_mw for each in ledger.holdings if each.product is self), ledger.zero)
        unheld = meter.get(
            "unheld_mw", np.where(offer - held > ledger.problem.tolerance_mw, offer - held, 0.0)
        )
        ledger.record("offer_mw", offer)
        ledger.require_if_possible(_AWARD, ledger.record("unheld_mw", unheld))
        activated = self.sign * ledger.value(self.activated_share) * (offer - unheld)
        ledger.position = ledger.position + activated
        ledger.earn(price * offer + ledger.value(self.activation_price) * activated)
        if unheld.any():
            ledger.earn(-(np.maximum(price, 0.0) + ledger.value(self.unheld_price)) * unheld)

    def _award(self, ledger: Ledger) -> tuple[Floats, Floats]:
        return award_of(ledger, self.name, self.label, self.price, self.awarded_mw)

    def borne_by(self, ledger: Ledger) -> Mapping[str, Floats]:
        """By what each held. What was not held is shared by all that could have held it."""
        own = [each for each in ledger.holdings if each.product is self]
        unheld = ledger.of(self).get("unheld_mw", ledger.zero)
        return {each.asset.label: each.held_mw + unheld / len(own) for each in own}

    def meter_columns(self, ledger: Ledger) -> Columns:
        return {"unheld_mw": ledger.of(self).get("unheld_mw", ledger.zero)}

    def _check_offer(self, ledger: Ledger, offer: Floats) -> None:
        if self.awarded_mw is not None:
            ledger.require("awarded_mw", np.abs(offer - ledger.value(self.awarded_mw)))
            return
        ledger.within("0 ≤ offer ≤ max_mw", 0.0, offer, np.inf if self.max_mw is None else self.max_mw)
        ledger.require("the offer is 0 or at least min_mw", np.minimum(offer, self.min_mw - offer))
        if self.step_mw:
            ledger.require("step_mw", np.abs(offer - self.step_mw * np.round(offer / self.step_mw)))
        if self.bought_mw is not None and self.closes is None:
            ledger.require("bought_mw", offer - ledger.value(self.bought_mw))
        block = self.blocks(ledger.problem.calendar)
        ledger.require("one offer a block", np.abs(offer - offer[:, np.searchsorted(block, block)]))

    def capacity_markets(self) -> dict[str, str]:
        return {self.name: f"{self.label}.offer_mw"}

    def capacity_bids_mw(self, decisions: Decisions) -> dict[str, Floats]:
        """With an auction of its own it offers priced steps there, and nothing beside other bids."""
        return {} if self.closes else {self.name: decisions[f"{self.label}.offer_mw"].values[0]}

    def gate_rows(self, decisions: Decisions) -> Iterator[GateRow]:
        return iter(())

    def among(self, assets: Sequence[Asset]) -> Self | None:
        if not (holders := self.holders(assets)):
            return None
        return self.model_copy(update={"assets": self.assets and [asset.label for asset in holders]})

    def shared_limits(self) -> Iterator[str]:
        return (f"{self.label}.{key}" for key in ("max_mw", "awarded_mw") if getattr(self, key) is not None)

    def plots(self, problem: Problem, columns: Columns) -> Iterator[Plot]:
        unheld = columns.get("unheld_mw", 0.0)
        yield Plot("Reserve held", "MW", columns["offer_mw"] - unheld, ("offered", columns["offer_mw"]))
