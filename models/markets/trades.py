"""The trades that are already made: they fix a position and bring their cash."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from windbid.arrays import Floats
from windbid.models.markets.costs import EnergyMarket
from windbid.models.part import Part, Turn
from windbid.models.values import Value

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.ledger import Ledger
    from windbid.models.problem import Problem


@dataclass(frozen=True, eq=False)
class Book:
    """One market's trades, by period of the model. Those of periods left out count as cash in the first."""

    source: str
    fee: Value
    net_mw: Floats
    gross_mw: Floats
    cash_per_hour: Floats


def books(problem: Problem) -> list[Book]:
    """Of the energy markets; an award of reserve is no position."""
    case, skipped = problem.case, problem.calendar.skipped
    markets = {market.market_name: market for market in case.each(EnergyMarket)}
    reserves = {name for part in case.parts() for name in part.capacity_markets()}
    by_market: dict[str, list[tuple[int, float, float]]] = {}
    for trade in problem.state.trades:
        if trade.market not in reserves:
            by_market.setdefault(trade.market, []).append((trade.period - 1, trade.volume_mw, trade.price))
    found = []
    for name, rows in by_market.items():
        period, mw, price = map(np.array, zip(*rows, strict=True))
        net, gross, cash = (
            np.bincount(period, x, skipped + problem.calendar.periods).astype(float)
            for x in (mw, np.abs(mw), mw * price)
        )
        source, fee = (markets[name].label, markets[name].fee) if name in markets else (f"trades.{name}", 0.0)
        if skipped:
            cash[skipped] += (cash - problem.over_whole_day(fee) * gross)[:skipped].sum()
        found.append(Book(source, fee, net[skipped:], gross[skipped:], cash[skipped:]))
    return found


def held_mw(problem: Problem) -> Floats:
    """What all trades so far have sold together."""
    return sum(
        (book.net_mw for book in problem.once("trades", lambda: books(problem))), problem.by_period(0.0)
    )


def award_of(
    ledger: Ledger, market: str, label: str, price: Value, awarded_mw: Value | None
) -> tuple[Floats, Floats]:
    """On a real day, the reserve sold and its price: the trades' own, or else the published one."""
    offer = ledger.problem.state.taken.get(f"{label}.offer_mw")
    offer = ledger.value(awarded_mw or 0.0) if offer is None else offer
    published, paid = ledger.value(price)[0], np.zeros(ledger.problem.calendar.periods)
    rows = [trade for trade in ledger.problem.state.trades if trade.market == market]
    for period, _, volume_mw, own in rows:
        paid[period - 1] += volume_mw and volume_mw * (published[period - 1] if np.isnan(own) else own)
    is_sold = offer > 0
    return offer, np.where(is_sold, paid / np.where(is_sold, offer, 1.0) if rows else published, 0.0)


class Trades(Part):
    """Every case has one, before its markets."""

    KIND: ClassVar[str] = "trades"
    TURN: ClassVar[int] = Turn.DAY_AHEAD - 1

    def formulate(self, m: Formulation) -> None:
        m.sold = m.position = m.constant(held_mw(m.problem)[None, :])
        for book in m.problem.once("trades", lambda: books(m.problem)):
            cash = m.constant(book.cash_per_hour[None, :])
            m.earn(1.0, cash, largest=float(np.abs(book.cash_per_hour).max()))
            m.earn(book.fee, m.constant(book.gross_mw[None, :]), -1.0, largest=float(book.gross_mw.max()))

    def settle(self, ledger: Ledger) -> None:
        for book in books(ledger.problem):
            ledger.sold = ledger.position = ledger.sold + book.net_mw
            ledger.traded[book.source] = ledger.zero + book.net_mw
            ledger.earn(book.cash_per_hour - ledger.value(book.fee) * book.gross_mw, book.source)
