"""A case as one of its auctions sees it: what is published by then, and which periods are left."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError, MissingDataError
from windbid.models.case.schema import Case
from windbid.models.day.state import DAY_AHEAD, State
from windbid.models.markets.auction import Auction
from windbid.models.markets.bidding import Bidding
from windbid.models.markets.short_term import ShortTermMarket
from windbid.models.problem import Problem
from windbid.models.values import Value
from windbid.series.source import SeriesSource, day_values
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.history import Timing
from windbid.uncertainty.published import END_OF_TIME, day_so_far
from windbid.uncertainty.spec import FactorSpec
from windbid.uncertainty.stages import KNOWN_FROM
from windbid.uncertainty.tree import Tree

# A group is chosen on the samples before reduction. On the tuning periods 200 earned less, and 1000 no more.
_SAMPLES_FOR_A_GROUP = 500


def calendar_at(case: Case, auction: str) -> Calendar:
    """The whole day, with that auction's closing time as its gate."""
    closing = case.closing_of(auction)
    return replace(case.delivery.calendar(), gate=closing.clock, gate_days_later=closing.days_later)


def first_period_of(case: Case, auction: str) -> int:
    """The first period, counted from 1, that has not begun when that auction closes."""
    market = case.market(auction)
    return market.first_period(case.delivery.calendar()) if isinstance(market, Auction) else 1


def closed_before(case: Case, auction: str) -> list[Bidding]:
    """The energy auctions that close before that one, in their order."""
    if auction == DAY_AHEAD:
        return []
    return [x for x in case.auctions() if case.closing_of(x.market_name) < case.closing_of(auction)]


def source_of(case: Case, value: Value) -> SeriesSource | None:
    """The column of a file that a value is published in, if any."""
    if isinstance(value, SeriesSource):
        return value
    for spec in case.uncertainty.values() if isinstance(value, str) else ():
        if (one := spec.series.get(str(value))) and one.has_history:
            return one.source(one.column)
    return None


def published_values(case: Case, value: Value, notes: list[str]) -> Floats:
    """A value for the day as the case and its files have it, with NaN where they have none."""
    calendar = case.delivery.calendar()
    if isinstance(value, float | list):
        return np.zeros(calendar.periods) + value
    if (source := source_of(case, value)) is None or calendar.day is None:
        return np.full(calendar.periods, np.nan)
    return day_so_far(source, calendar, case.folder, notes)


def price_source(case: Case, market: Bidding) -> SeriesSource | None:
    """The column of a file that an auction's prices are published in."""
    return source_of(case, market.price)


def published_prices(case: Case, market: Bidding, notes: list[str]) -> Floats:
    """An auction's prices for the day, with NaN where none are published."""
    return published_values(case, market.price, notes)


def cleared_prices(case: Case, market: Bidding, state: State, notes: list[str]) -> Floats:
    """An auction's published prices, with any gaps filled from its trades."""
    prices = published_prices(case, market, notes)
    for trade in state.trades:
        if trade.market == market.market_name and np.isnan(prices[trade.period - 1]):
            prices[trade.period - 1] = trade.price
    return prices


def scenarios_at(
    case: Case, state: State, specs: Mapping[str, FactorSpec], notes: list[str]
) -> tuple[dict[str, FactorSpec], Timing]:
    """Earlier auctions' factors are published, its own play the day-ahead price's part, later ones wait."""
    auctions = [market for market in (case.day_ahead, *case.auction) if market is not None]
    names = {auction.name for auction in case.auction}
    earlier = closed_before(case, state.auction)
    now = {DAY_AHEAD, state.auction, *(market.market_name for market in earlier)}
    published = _published(case, earlier, state, notes)
    seen: dict[str, FactorSpec] = {}
    grouped = {
        market.price for market in auctions if market.offer == "exclusive" and isinstance(market.price, str)
    }
    by_quantity = {x.price for x in auctions if x.offer == "quantity" and isinstance(x.price, str)}
    for name, spec in specs.items():
        is_quantity = by_quantity & spec.series.keys() and not any(
            x.offer != "quantity" and isinstance(x.price, str) and x.price in spec.series for x in auctions
        )
        if is_quantity and spec.restores_mean:
            # A quantity sees only the mean price, so a sample's spikes must not move that off the forecast.
            spec = spec.model_copy(update={"restore_mean": True})
        if grouped & spec.series.keys() and spec.keep and not spec.samples and spec.is_random:
            spec = spec.model_copy(update={"samples": max(spec.sample_count, _SAMPLES_FOR_A_GROUP)})
        if case.reserve_auction(spec.revealed):
            # Its prices decide the awards, and after that they only pay for them.
            spec = spec.model_copy(update={"revealed": "settlement"})
        if spec.revealed in names:
            spec = spec.model_copy(update={"revealed": DAY_AHEAD if spec.revealed in now else "settlement"})
        if spec.revealed in KNOWN_FROM:
            seen |= _split(name, spec, published)
    priced = {market.price: market for market in auctions if isinstance(market.price, str)}
    timing = Timing(
        auctioned=[key for key, market in priced.items() if _closed_yesterday(case, market, state.auction)],
        published=published,
        hours={key: x.hours for key, x in priced.items() if isinstance(x, Auction) and x.hours},
        optional=[
            name
            for name, spec in specs.items()
            if spec.revealed in names - {state.auction}
            or (spec.series and spec.series.keys() <= outcome_series(case))
        ],
    )
    return seen, timing


def outcome_series(case: Case) -> set[str]:
    """The series that only clear or settle bids. No bid rests on them, so they need no scenarios."""
    named = {
        x for market in case.each(ShortTermMarket) for x in market.outcomes().values() if isinstance(x, str)
    }
    named |= {x.bought_mw for x in case.reserve_auctions() if isinstance(x.bought_mw, str)}
    inputs = case.inputs(*(auction.name for auction in case.auction))
    return named - {item.value for _, item in inputs if isinstance(item.value, str)}


def _closed_yesterday(case: Case, market: Bidding, auction: str) -> bool:
    """Whether its prices for the day before delivery are out when `auction` closes."""
    closing = case.closing_of(market.market_name)
    return (closing.days_later - 1, closing.clock) < case.closing_of(auction)


def _published(case: Case, earlier: list[Bidding], state: State, notes: list[str]) -> dict[str, Floats]:
    calendar, published = case.delivery.calendar(), {}
    for market in earlier:
        is_bid_for = market.price == case.market(state.auction).price and not case.reserve_auction(
            state.auction
        )
        if not isinstance(market.price, str) or is_bid_for:
            continue
        prices, window = cleared_prices(case, market, state, notes), market.window(calendar)
        source, is_known = price_source(case, market), ~np.isnan(prices)
        if is_known[window].all():
            published[market.price] = np.interp(calendar.numbers, calendar.numbers[window], prices[window])
        elif market is case.day_ahead and source is not None:
            try:
                published[market.price] = day_values(source, calendar, case.folder, notes, END_OF_TIME)
            except MissingDataError as error:
                why = f"; {state.auction} comes after the day-ahead auction, so add its published prices"
                raise MissingDataError(*(Fault(x.where, x.message + why) for x in error.faults)) from None
        elif source is None and is_known.any():
            published[market.price] = prices
        else:
            notes.append(f"{market.label} has no published prices, so its scenarios stand in for them")
    return published


def _split(name: str, spec: FactorSpec, published: Mapping[str, Floats]) -> dict[str, FactorSpec]:
    """An auction publishes its price, and not the output or other prices that share a factor with it."""
    prices = {key: one for key, one in spec.series.items() if key in published}
    if not prices or len(prices) == len(spec.series):
        return {name: spec}
    rest = {key: one for key, one in spec.series.items() if key not in prices}
    return {
        f"{name} (published)": spec.model_copy(update={"series": prices}),
        name: spec.model_copy(update={"series": rest, "given": f"{name} (published)"}),
    }


def from_period(problem: Problem, first_period: int) -> Problem:
    """The rest of the day, in which the case's initial levels are those at the start of that period."""
    calendar, state = problem.calendar, problem.state
    left = calendar.skipped + calendar.periods + 1 - first_period
    if left < 1:
        raise InputError(Fault("from", "leaves no period of the day"))
    if first_period == 1:
        return problem
    factors = [
        replace(factor, series={key: paths[:, -left:] for key, paths in factor.series.items()})
        for factor in problem.tree.factors
    ]
    taken = {name: x[:, -left:] if x.shape[1] == calendar.periods else x for name, x in state.taken.items()}
    return replace(
        problem,
        calendar=replace(calendar, periods=left, skipped=first_period - 1),
        tree=Tree(factors),
        state=replace(state, first_period=first_period, taken=taken),
        negative_periods_before=_negative_periods_before(problem, left),
    )


def _negative_periods_before(problem: Problem, left: int) -> int:
    """How many negative day-ahead prices in a row lead up to the day's last `left` periods."""
    dropped = problem.paths(problem.case.day_ahead.price).table[:, :-left]
    if len(others := np.flatnonzero((dropped[:, ::-1] >= 0).any(axis=0))):
        return int(others[0])
    return int(dropped.shape[1]) + problem.negative_periods_before


def without_stand_in(case: Case, auctions: list[Bidding]) -> Case:
    """`[intraday]` at one of these auctions' prices only stood in for it."""
    prices = [auction.price for auction in auctions if isinstance(auction, Auction)]
    if case.intraday and isinstance(case.intraday.price, str) and case.intraday.price in prices:
        return case.model_copy(update={"intraday": None})
    return case
