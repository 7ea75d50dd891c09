"""Why a bid departs from the forecast, and which limits hold it there."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windbid.arrays import Floats
from windbid.models.answers import Limit
from windbid.models.audit import Settlement
from windbid.models.case.registry import title_of
from windbid.models.markets.trades import books
from windbid.reports.formatting import chance, number, power_decimals
from windbid.reports.tables.schedule import Schedule
from windbid.reports.tables.worth import worth_by_period

# A limit that binds less often than this explains little of the bid.
_LEAST_CHANCE = 0.25


@dataclass(frozen=True, eq=False)
class Cause:
    """One term of the difference between the expected sale and the forecast."""

    name: str
    mw: Floats
    raises: str
    lowers: str
    """How a sentence goes on after the MW, where they raise the sale and where they lower it."""
    remarks: list[str] | None = None
    """By period, the prices behind it."""
    worth: float | None = None
    """What trading on a difference of prices adds over the day."""


@dataclass(frozen=True, eq=False)
class Reasons:
    schedule: Schedule
    settlement: Settlement

    @cached_property
    def _forecasts(self) -> dict[str, Floats]:
        problem = self.schedule.problem
        return {
            asset.label: power.mean(problem.tree.probability)
            for asset in problem.case.assets()
            if (power := asset.uncertain_injection(problem))
        }

    @cached_property
    def forecast_mw(self) -> Floats | None:
        """What the weather is expected to give, less what customers demand. None if neither has a say."""
        return np.sum(list(self._forecasts.values()), axis=0) if self._forecasts else None

    @property
    def _visible_mw(self) -> float:
        return 0.5 * 10.0 ** -power_decimals(self.schedule.problem.size_mw)

    @cached_property
    def causes(self) -> list[Cause]:
        """They add up to the expected sale less the forecast, but for those too small to show."""
        found = (*self._asset_causes(), *self._market_causes())
        shown = [cause for cause in found if np.abs(cause.mw).max() > self._visible_mw]
        return sorted(shown, key=lambda cause: -np.abs(cause.mw).sum())

    def _asset_causes(self) -> Iterator[Cause]:
        schedule, sums = self.schedule, dict[tuple[str, bool], Floats]()
        for asset in schedule.problem.case.assets():
            if asset.label in schedule.injected:
                forecast = self._forecasts.get(asset.label, np.zeros(1))
                key = asset.GROUP or asset.title(), bool(forecast.max() > 0)
                sums[key] = (
                    sums.get(key, 0.0) + schedule.probability @ schedule.injected[asset.label] - forecast
                )
        for (group, is_output), mw in sums.items():
            if is_output:
                words = f"of {group}", f"of {group} is curtailed or kept as reserve"
                yield Cause(f"{group} held back", mw, *words, self._stopping_remarks(group))
            else:
                yield Cause(group, mw, f"comes from {group}", f"goes to {group}")

    def _stopping_remarks(self, group: str) -> list[str]:
        problem = self.schedule.problem
        own = [x for x in problem.case.assets() if x.can_stop and (x.GROUP or x.title()) == group]
        break_even = np.max([problem.by_period(-np.inf), *(x.break_even(problem).price for x in own)], axis=0)
        below = self.schedule.probability @ (self.schedule.price < break_even)
        return [
            f"The price is below its break-even of {number(price, 2)} in {chance(often, 0)} of scenarios."
            if often
            else ""
            for price, often in zip(break_even, below, strict=True)
        ]

    def _market_causes(self) -> Iterator[Cause]:
        schedule, worth = self.schedule, worth_by_period(self.schedule, self.settlement)
        earlier = {book.source: book.net_mw for book in books(schedule.problem)}
        for label, traded in schedule.traded.items():
            mw = -schedule.probability @ traded
            if label == "balancing":
                words = "is sold beyond the expected delivery", "is left to be a surplus"
                yield Cause("expected imbalance", mw, *words, self._imbalance_remarks())
            elif label in earlier:
                name = title_of(label).removeprefix("trades: ")
                yield Cause(
                    f"traded so far: {name}", mw, f"is bought already ({name})", f"is sold already ({name})"
                )
            elif label != schedule.market.label:
                mwh = schedule.probability @ np.abs(traded) * schedule.problem.calendar.period_hours
                margins = np.divide(worth[label], mwh, out=np.zeros_like(mwh), where=mwh > 0)
                remarks = [
                    f"It is expected to {'lose' if x < 0 else 'gain'} {number(abs(x), 2)} per MWh."
                    for x in margins
                ]
                name = title_of(label)
                words = f"is covered by buying in the {name}", f"is sold in the {name}"
                yield Cause(
                    name, mw, *words, remarks, float(worth[label].sum()) if label == "intraday" else None
                )

    def _imbalance_remarks(self) -> list[str]:
        problem, spot = self.schedule.problem, self.schedule.probability @ self.schedule.price
        assert problem.case.balancing is not None
        surplus, shortfall = (
            x.mean(problem.tree.probability) for x in problem.case.balancing.prices(problem)
        )
        return [
            f"On average a shortfall costs {number(high, 2)} per MWh and a surplus earns {number(low, 2)}, "
            f"against a price of {number(price, 2)} here."
            for low, high, price in zip(surplus, shortfall, spot, strict=True)
        ]

    @cached_property
    def binding(self) -> dict[str, Floats]:
        """Each limit's chance of binding by period, where that is worth telling, and otherwise 0."""
        schedule, found = self.schedule, {}
        for limit in (*_market_limits(schedule), *_part_limits(schedule)):
            chances = schedule.probability @ (limit.room <= 10 * schedule.problem.tolerance_mw)
            if (chances >= _LEAST_CHANCE).any():
                found[limit.words] = np.where(chances >= _LEAST_CHANCE, chances, 0.0)
        return found

    def sentences(self, t: int) -> list[str]:
        """For one period: the sale beside the forecast, each cause, and each limit."""
        problem, sold = self.schedule.problem, float(self.schedule.probability @ self.schedule.sold_mw[:, t])
        digits, is_fixed = power_decimals(problem.size_mw), problem.market.offer == "quantity"
        lead = f"The {'' if is_fixed else 'expected '}{'purchase' if sold < 0 else 'sale'} is "
        lead += f"{number(abs(sold), digits)} MW"
        if self.forecast_mw is not None:
            lead += f", and the forecast is {number(self.forecast_mw[t], digits)} MW"
        lines = [
            f"{lead}." if problem.market.window(problem.calendar)[t] else "This auction does not trade it."
        ]
        for cause in sorted(self.causes, key=lambda cause: -abs(cause.mw[t])):
            if abs(mw := cause.mw[t]) > self._visible_mw:
                words = cause.raises if mw > 0 else cause.lowers
                remark = f" {cause.remarks[t]}" if cause.remarks else ""
                lines.append(f"{number(abs(mw), digits)} MW {words}.{remark}".strip())
        for words, chances in self.binding.items():
            if chances[t]:
                often = "every scenario" if chances[t] > 1 - 1e-9 else f"{chance(chances[t], 0)} of scenarios"
                lines.append(f"In {often}, {words}.")
        return lines


def _market_limits(schedule: Schedule) -> Iterator[Limit]:
    problem, ledger = schedule.problem, schedule.ledger
    is_open, most_traded = problem.market.window(problem.calendar), problem.market.most_traded_mw(problem)
    sold, (least, most) = ledger.sold, problem.case.day_ahead.limits_mw(problem)
    yield Limit(
        "the offer is at the auction's `limit_mw`",
        np.where(is_open, most_traded - np.abs(schedule.sold_mw), np.inf),
    )
    yield Limit("the offer is at the market's `max_mw`", most - sold)
    yield Limit("the offer is at the market's `min_mw`", sold - least)
    # Where the bounds meet, as for solar at night, there was no choice to explain.
    no_choice = np.where(ledger.offer_upper - ledger.offer_lower > problem.tolerance_mw, 0.0, np.inf)
    yield Limit("the offer is the most that the plant can back", ledger.offer_upper - sold + no_choice)
    yield Limit("the offer is the least that the plant can back", sold - ledger.offer_lower + no_choice)
    if (market := problem.case.intraday) is not None:
        trade = np.abs(schedule["intraday.trade_mw"])
        yield Limit(
            "the intraday trade is at its `limit_mw`", problem.by_period(market.limit_mw, np.inf) - trade
        )
        if market.limit_share:
            gross = sold + 2 * ledger.planned_charge
            yield Limit("the intraday trade is at its `limit_share`", market.limit_share * gross - trade)
        for side, room in (
            ("most", ledger.position_upper - ledger.position),
            ("least", ledger.position - ledger.position_lower),
        ):
            yield Limit(f"the position after intraday trade is the {side} that the plant can back", room)
    balancing = problem.case.balancing
    if balancing is not None and balancing.deliberate_limit_mw is not None:
        nodes, imbalance = ledger.scenarios, schedule["balancing.imbalance_mw"]
        surplus, shortfall = (side.at(nodes) for side in balancing.allowed_mw(problem))
        room = np.minimum(surplus - imbalance, shortfall + imbalance)
        yield Limit("the imbalance is at `deliberate_limit_mw`", room)


def _part_limits(schedule: Schedule) -> Iterator[Limit]:
    problem = schedule.problem
    for each in schedule.loadings():
        yield Limit(f"there is no room left on {each.name}", each.limit_mw - each.flow_mw)
    for asset in problem.case.assets():
        if asset.label in schedule.injected and asset.uncertain_injection(problem) is None:
            power, (least, most) = schedule.injected[asset.label], asset.power_range_mw(problem)
            name = f"{asset.title()} “{asset.name}”"
            yield Limit(f"{name} gives all that it can", np.where(np.greater(most, 0), most - power, np.inf))
            yield Limit(f"{name} takes all that it can", np.where(np.less(least, 0), power - least, np.inf))
    for part in problem.case.parts():
        yield from part.limits(problem, schedule.own(part))
