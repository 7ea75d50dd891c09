"""How the exchange lists an auction: its name, its contracts and its price limits."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windbid.arrays import Indices
from windbid.errors import Fault, InputError
from windbid.models.markets.auction import Auction
from windbid.models.problem import Problem
from windbid.reports.orders.description import Description, read_description
from windbid.reports.orders.terms import OrderTerms
from windbid.series.times.calendar import Calendar

# No exchange accepts it, so an order that still holds it cannot go to the wrong place.
UNSET = "UNSET"
EXCHANGE_ZONE = "Europe/Oslo"
DAY_AHEAD_PRODUCTS = {
    area: product
    for product, areas in (
        ("NOR_QH_DA_1", "DK1 DK2 EE FI LT LV NO1 NO2 NO3 NO4 NO5 SE1 SE2 SE3 SE4"),
        ("CWE_QH_DA_1", "AT BE FR NL 50Hz AMP TBW TTG"),
        ("PL_QH_DA_1", "PL"),
    )
    for area in areas.split()
}
"""By Nord Pool's code for the area."""
_FLOORS = ((dt.date(2026, 5, 29), -600.0), (dt.date.min, -500.0))
"""The day-ahead floor in EUR/MWh from each delivery day on, the latest first."""
_DAY_AHEAD_CAP, _INTRADAY_LIMIT = 4000.0, 9999.0
_MINUTES = {"QH": 15, "HH": 30, "H": 60}


@dataclass(frozen=True, eq=False)
class Listing:
    """An auction's name, contracts and limits, set against the solved periods."""

    terms: OrderTerms
    """With the area as the exchange spells it, and the price limits filled in."""
    limits: tuple[float, float]
    auction_id: str
    calendar: Calendar
    """The solved periods, cut into contracts."""
    positions: Indices
    """Those of its contracts that the auction trades."""
    contract_ids: list[str]
    periods: Indices
    """For each of them, the position of the solved period that it lies in."""
    warnings: list[str]
    described: Description | None


def list_auction(problem: Problem, terms: OrderTerms) -> Listing:
    """The listing of the problem's auction: from the terms' `auction_file`, or else from their area."""
    described = None
    if terms.auction_file is not None:
        described = read_description(terms.auction_file, terms, problem.case.currency)
        terms = replace(terms, portfolio=described.portfolio)
    area = described.area if described else known_area(terms)
    product = terms.product or (None if described else _usual_product(problem, terms, area))
    split = problem.calendar.period_minutes // _contract_minutes(problem, terms, product, described)
    calendar = _in_contracts(problem.calendar, terms, split)
    positions = np.flatnonzero(problem.market.window(problem.calendar).repeat(split))
    if described:
        auction_id, ids = described.auction_id, _described_ids(described, calendar, positions)
    else:
        # An auction is named for the day on which it closes, and its contracts for the day of delivery.
        closing, delivery = (
            f"{calendar.day + dt.timedelta(days):%Y%m%d}" if calendar.day else UNSET
            for days in (calendar.gate_days_later, 0)
        )
        auction_id = f"{product or UNSET}-{closing}"
        ids = [f"{product or UNSET}-{delivery}-{number:02}" for number in calendar.numbers[positions]]
    usual = (described and described.limits) or _usual_limits(problem, calendar.day)
    low, high = (
        x if x is not None else y for x, y in zip((terms.min_price, terms.max_price), usual, strict=True)
    )
    notes = [
        *(described.warnings if described else ()),
        *_limit_warnings(problem, terms, described),
        *([] if terms.is_matrix else _name_warnings(problem, terms, calendar, area, product, described)),
    ]
    filled = replace(terms, min_price=low, max_price=high, area=area)
    return Listing(
        filled, (low, high), auction_id, calendar, positions, ids, positions // split, notes, described
    )


def known_area(terms: OrderTerms) -> str | None:
    """As the exchange spells it. One whose auction cannot be named is an InputError."""
    if not terms.area:
        return None
    known = {area.casefold(): area for area in DAY_AHEAD_PRODUCTS}.get(terms.area.strip().casefold())
    # In a matrix the area is only a remark.
    if known or terms.product or terms.is_matrix:
        return known or terms.area
    is_german = re.fullmatch(r"de([-_ ]?lu)?|ger(many)?", terms.area.casefold())
    advice = (
        "Germany is traded by grid operator: give 50Hz, AMP, TBW or TTG"
        if is_german
        else f"give one of {', '.join(DAY_AHEAD_PRODUCTS)}, or name it with --product or --auction-file"
    )
    raise InputError(Fault("area", f"is `{terms.area}`, whose auction windbid does not know; {advice}"))


def _usual_product(problem: Problem, terms: OrderTerms, area: str | None) -> str | None:
    """Only the day-ahead auctions' names are known, and only those of their quarter-hour contracts."""
    if terms.is_matrix or isinstance(problem.market, Auction) or terms.contract_minutes not in (None, 15):
        return None
    return DAY_AHEAD_PRODUCTS.get(area or "")


def _contract_minutes(
    problem: Problem, terms: OrderTerms, product: str | None, described: Description | None
) -> int:
    period = problem.calendar.period_minutes
    named = next((_MINUTES[word] for word in (product or "").split("_") if word in _MINUTES), None)
    if described:
        lengths = sorted({minutes for _, minutes in described.contract_ids if minutes > 0}) or [period]
        named = max((minutes for minutes in lengths if period % minutes == 0), default=lengths[0])
    elif named and terms.contract_minutes not in (None, named):
        message = f"is {terms.contract_minutes}, but {product} has contracts of {named} minutes"
        raise InputError(Fault("contract_minutes", f"{message}; for others give --auction-file"))
    minutes = (named or period) if terms.contract_minutes is None else terms.contract_minutes
    if minutes < 1 or period % minutes:
        message = f"is {minutes}, but must divide the case's period of {period} minutes"
        raise InputError(Fault("contract_minutes", message))
    return minutes


def _in_contracts(calendar: Calendar, terms: OrderTerms, split: int) -> Calendar:
    if terms.day and calendar.day and terms.day != calendar.day:
        raise InputError(Fault("day", f"is {terms.day}, but these bids were solved for {calendar.day}"))
    return replace(
        calendar if calendar.day else replace(calendar, day=terms.day, timezone=EXCHANGE_ZONE),
        periods=calendar.periods * split,
        period_minutes=calendar.period_minutes // split,
        skipped=calendar.skipped * split,
    )


def _described_ids(described: Description, calendar: Calendar, positions: Indices) -> list[str]:
    if calendar.day is None:
        raise InputError(Fault("day", f"is needed to find the periods in {described.file}; give --day"))
    wanted = [(start, calendar.period_minutes) for start in calendar.starts_utc[positions]]
    if missing := [start for start, minutes in wanted if (start, minutes) not in described.contract_ids]:
        starts = [start for start, _ in described.contract_ids]
        first, earliest, latest = (_local(x, calendar) for x in (missing[0], min(starts), max(starts)))
        message = (
            f"{described.auction_id} has no contract of {calendar.period_minutes} minutes for "
            f"{len(missing)} of the {len(wanted)} periods bid, first for {first}; its contracts start from "
            f"{earliest} to {latest}"
        )
        raise InputError(Fault(described.file, message))
    return [described.contract_ids[key] for key in wanted]


def _local(time: pd.Timestamp, calendar: Calendar) -> str:
    return f"{time.tz_convert(calendar.timezone):%Y-%m-%d %H:%M}"


def _usual_limits(problem: Problem, day: dt.date | None) -> tuple[float, float]:
    if isinstance(problem.market, Auction):
        return -_INTRADAY_LIMIT, _INTRADAY_LIMIT
    return next(floor for since, floor in _FLOORS if day is None or day >= since), _DAY_AHEAD_CAP


def _limit_warnings(problem: Problem, terms: OrderTerms, described: Description | None) -> Iterator[str]:
    if (described and described.limits) or None not in (terms.min_price, terms.max_price):
        return
    if problem.case.currency not in (None, "EUR", "€"):
        yield f"the default price limits are in EUR, and the case is in {problem.case.currency}"


def _name_warnings(
    problem: Problem,
    terms: OrderTerms,
    calendar: Calendar,
    area: str | None,
    product: str | None,
    described: Description | None,
) -> Iterator[str]:
    follows_from_area = not area and _usual_product(problem, terms, next(iter(DAY_AHEAD_PRODUCTS)))
    given = {
        "--area": area,
        "--portfolio": terms.portfolio,
        "--day": calendar.day,
        "--auction-file or --product": described or product or follows_from_area,
    }
    if missing := [flag for flag, value in given.items() if not value]:
        yield f"before sending the order, give {', '.join(missing)}: it holds stand-ins for them"
    if calendar.day is None:
        return
    if described:
        # The auctions of one day share their contracts' times, and only the closing time tells them apart.
        if described.closes and abs(described.closes - calendar.gate_utc) > pd.Timedelta(hours=2):
            yield (
                f"{described.auction_id} closes at {_local(described.closes, calendar)}, but these bids are "
                f"for {problem.market.market_name} at {_local(calendar.gate_utc, calendar)}: is it the same?"
            )
        return
    if (start := calendar.instant_utc(dt.time()).tz_convert(EXCHANGE_ZONE)).time() != dt.time():
        yield (
            f"the case's day starts at {start:%H:%M} Central European time, and Nord Pool's at midnight, "
            f'so the contracts are not its periods; solve with delivery.timezone = "{EXCHANGE_ZONE}"'
        )
    if product and isinstance(problem.market, Auction):
        yield (
            "the contracts are numbered from midnight as day-ahead, which is unverified for an intraday "
            "auction; --auction-file gives their own names"
        )
