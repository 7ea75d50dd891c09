"""When a delivery day's auctions close, and when the day starts and ends."""

import datetime as dt
from typing import NamedTuple

from windbid.models.case.schema import Case
from windbid.models.day.auctions import calendar_at


class Gate(NamedTuple):
    """One auction of one delivery day. Gates sort by the time at which they close."""

    closes: dt.datetime
    day: dt.date
    rank: int
    """Its place among the day's auctions."""
    auction: str
    opens: dt.datetime
    """From when its bids are made."""

    def __str__(self) -> str:
        return f"{self.auction} for {self.day}"


def gates_of(case: Case) -> list[Gate]:
    """Those of the case's delivery day, in order. Reserve products that close together share the first's."""
    assert case.delivery.day is not None
    lead, gates = dt.timedelta(minutes=case.desk.lead_minutes), []
    firsts = {x.closing: x.name for x in reversed(case.reserve_auctions()) if x.awarded_mw is None}
    for rank, name in enumerate(case.auction_names()):
        if name in firsts.values() or not case.reserve_auction(name):
            closes = calendar_at(case, name).gate_utc.to_pydatetime()
            gates.append(Gate(closes, case.delivery.day, rank, name, closes - lead))
    return sorted(gates)


def start_of(case: Case) -> dt.datetime:
    return case.delivery.calendar().instant_utc(dt.time()).to_pydatetime()


def end_of(case: Case) -> dt.datetime:
    return case.delivery.calendar().instant_utc(dt.time(), 1).to_pydatetime()


def periods_over(case: Case, time: dt.datetime) -> int:
    """How many of the day's periods have ended by then."""
    period = dt.timedelta(minutes=case.delivery.period_minutes)
    return min(max((time - start_of(case)) // period, 0), case.delivery.calendar().periods)
