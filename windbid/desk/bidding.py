"""One gate's order: the policy's bids or, if those fail, the best simple bid that the data allows."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windbid.arrays import Floats
from windbid.desk.book import BID
from windbid.desk.guesses import Guesses
from windbid.desk.plant import Plant, reason_of
from windbid.desk.records import Records, without_plant
from windbid.desk.schedule import Gate
from windbid.errors import NoSolutionError
from windbid.models import archive
from windbid.models.case.loading import prepare, series_limits
from windbid.models.case.schema import Case
from windbid.models.day.auctions import first_period_of, from_period
from windbid.models.day.state import DAY_AHEAD, State
from windbid.models.keys import digest
from windbid.models.problem import Problem
from windbid.reports.files import csv_bytes
from windbid.reports.orders.curve_order import CurveOrder, plain_order
from windbid.reports.orders.formats import order_files
from windbid.reports.orders.order import make_order
from windbid.reports.orders.terms import FORMATS, OrderTerms
from windbid.reports.results.solve import Result
from windbid.reports.tables.decisions import period_columns
from windbid.runners.backtest.strategies import PointForecast
from windbid.runners.policy import Policy
from windbid.runners.solution import Solution, SolveOptions
from windbid.uncertainty.actuals import point_forecasts

log = logging.getLogger(__name__)

FALLBACK = "fallback"
_MOST_CRASHES = 2
_LEAST_SECONDS = 15.0
"""That each way of bidding gets, however near the gate is."""


@dataclass(frozen=True, eq=False)
class _Bid:
    status: str
    """The solve's own, `fallback`, or `none` where the policy stays out."""
    digest: str = ""
    files: Mapping[str, bytes] = field(default_factory=dict)
    data: Mapping[str, Any] = field(default_factory=dict)
    solution: Solution | None = None
    scenarios: Problem | None = None


def bid_at(records: Records, plant: Plant, gate: Gate) -> None:
    """Record the gate's bids, and post its order. A fallback is replaced if the policy succeeds in time."""
    book, bidder = records.book, _Bidder(records, plant, gate)
    earlier = book.latest(gate.day, BID).get(gate.auction)
    bid = bidder.own() or (None if earlier else bidder.fallback())
    # A fallback that is posted may have been sent, so it stands even if the policy now stays out.
    if bid is None or (earlier and bid.status == "none"):
        return
    at = max(gate.opens, records.started)
    with book.transaction():
        if bid.solution is not None:
            records.keep_bids(gate, bid.solution)
        if bid.scenarios is not None:
            records.keep_scenarios(gate, bid.scenarios.tree.factors)
        records.add(
            gate.day, BID, gate.auction, at, bid.status, bid.digest, {**bid.data, "files": list(bid.files)}
        )
        book.post(bid.files)
        if bid.status == FALLBACK:
            text = f"{gate} got a fallback order, with {bid.data['how']}, since {bid.data['why']}"
            records.alert_for_day(gate.day, f"{gate.auction} fallback", at, text)
        elif earlier:
            text = f"{gate} has better bids now, in place of its fallback: send {' and '.join(bid.files)}"
            records.alert_for_day(gate.day, f"{gate.auction} replaced", at, text)


class _Bidder:
    def __init__(self, records: Records, plant: Plant, gate: Gate) -> None:
        self._records, self._plant, self._gate, self._case = (
            records,
            plant,
            gate,
            records.to_forecast(gate.day),
        )
        self._problem: Problem | None = None
        self._forecasts: Mapping[str, Floats] = {}
        self._reasons: list[str] = []
        self._is_reserve = self._case.reserve_auction(gate.auction) is not None

    def own(self) -> _Bid | None:
        """The policy's bids, or None if they fail."""
        if self._keeps_crashing():
            self._reasons.append(f"{_MOST_CRASHES} runs died while they solved for it")
            return None
        return self._tried(self._by_policy)

    def fallback(self) -> _Bid:
        bid = self._problem and self._tried(lambda: self._simple("the forecast bid as a quantity"))
        bid = bid or self._tried(self._on_guesses) or self._tried(self._farms_alone) or self._nothing()
        why = "; ".join(dict.fromkeys(self._reasons))
        return replace(bid, status=FALLBACK, data={**bid.data, "why": why})

    def _tried(self, make: Callable[[], _Bid | None]) -> _Bid | None:
        try:
            self._records.check(self._gate.day)
            with _alarm(max(self._seconds_left / 2, _LEAST_SECONDS)):
                return make()
        except Exception as error:
            # Whatever went wrong, the gate must still get an order.
            log.debug("%s failed", self._gate, exc_info=True)
            self._reasons.append(reason_of(error))
            return None

    def _keeps_crashing(self) -> bool:
        """A solve that takes the whole process down, as for lack of memory, would do so until the gate."""
        records = self._records
        if (
            records.is_paper
            or not records.is_real_clock
            or self._gate.auction in records.book.latest(self._gate.day, BID)
        ):
            return False
        gate, starts = records.book.fact("solving", ["", 0])
        starts = starts if gate == str(self._gate) else 0
        records.book.keep_fact("solving", [str(self._gate), starts + 1])
        return bool(starts >= _MOST_CRASHES)

    @property
    def _seconds_left(self) -> float:
        """Until the gate closes, where a real order has to be in by then."""
        is_racing = self._records.is_real_clock and not self._records.is_paper
        return max(self._gate.closes.timestamp() - time.time(), 3.0) if is_racing else math.inf

    def _options(self) -> SolveOptions:
        # The rest of the time is for a fallback, and for sending the order.
        return SolveOptions(
            time_limit_seconds=min(self._case.desk.time_limit_seconds, self._seconds_left / 3)
        )

    def _by_policy(self) -> _Bid:
        case = self._case
        problem = prepare(case, state=State(self._gate.auction))
        self._forecasts = point_forecasts(
            case.uncertainty, problem.calendar, case.folder, series_limits(case)
        )
        self._problem = problem
        return self._solved(self._records.policy, problem, "windbid")

    def _simple(self, how: str) -> _Bid:
        assert self._problem is not None
        bid = self._solved(PointForecast(), self._problem, f"windbid {FALLBACK}")
        return replace(bid, data={**bid.data, "how": how})

    def _on_guesses(self) -> _Bid | None:
        if self._problem is not None:
            return None
        guesses = Guesses(self._case, self._gate.auction)
        self._problem = prepare(self._case, guesses.factors(), state=State(self._gate.auction))
        self._forecasts = {}
        # Reserve that is sold must be held, so none is offered on guesses.
        return self._simple(guesses.in_words()) if guesses.has_price and not self._is_reserve else None

    def _solved(self, policy: Policy, problem: Problem, comment: str) -> _Bid:
        auction = self._plant.open_auction(self._gate, policy, problem, self._forecasts, self._options())
        solution, inputs = policy.bid(auction), archive.fingerprint(auction.problem)
        if solution is None and self._gate.auction != DAY_AHEAD:
            return _Bid("none", inputs)
        if not isinstance(solution, Solution):
            raise TypeError(f"`bid` of {policy.name} must return auction.solve(…) or auction.offer(…)")
        result = Result(solution)
        order = None if self._is_reserve else make_order(result, self._terms(comment))
        data = {
            "expected_profit": result.expected_profit,
            "gap": solution.gap if math.isfinite(solution.gap) else None,
            "has_own_tree": solution.problem.tree is not problem.tree,
            "warnings": [*solution.problem.notes, *(order.warnings if order else ())],
        }
        # A result shows the steps of only one of the reserve products that close together.
        rivals = [
            replace(solution, problem=solution.problem.at(auction=x.name))
            for x in problem.reserve_auction[1:]
        ]
        bids = pd.concat([result.bids, *(Result(each).bids for each in rivals)])
        return _Bid(solution.status, inputs, self._files(order, bids), data, solution, problem)

    def _farms_alone(self) -> _Bid | None:
        """Without a solver. A later auction gets no such bid, since the output is sold already."""
        if self._gate.auction != DAY_AHEAD:
            return None
        case, guesses = self._case, Guesses(self._case, DAY_AHEAD)
        problem = self._problem or prepare(case, guesses.factors())
        volume = problem.by_period(0.0)
        for asset in case.assets():
            if (output := getattr(asset, "output", None)) is not None:
                forecast = problem.paths(output).mean(problem.tree.probability)
                volume = volume + np.minimum(forecast, asset.power_range_mw(problem)[1])
        bid = self._plain(
            problem,
            np.minimum(volume, problem.market.range_mw(problem)[1]).clip(0),
            "the farms' expected output at any price",
        )
        return replace(bid, scenarios=problem)

    def _nothing(self) -> _Bid:
        """It needs nothing of the case but its calendar."""
        if self._is_reserve:
            steps = pd.DataFrame(columns=["period", "time_utc", "market", "price", "volume_mw"])
            return _Bid(FALLBACK, "", self._files(None, steps), {"how": "no reserve at all"})
        case, name = without_plant(self._case), self._gate.auction
        problem = from_period(prepare(case, state=State(name)), first_period_of(case, name))
        return self._plain(problem, np.zeros(problem.calendar.periods), "no volume at all")

    def _plain(self, problem: Problem, volume_mw: Floats, how: str) -> _Bid:
        order = plain_order(problem, volume_mw, self._terms(f"windbid {FALLBACK}"))
        calendar, sent = problem.calendar, [float(volumes[0]) for _, volumes in order.curves]
        columns = {"market": self._gate.auction, "price": np.nan, "volume_mw": sent}
        table = pd.DataFrame({**period_columns(calendar, np.arange(calendar.periods)), **columns})
        data = {"how": how, "volume_mw": [0.0] * calendar.skipped + sent, "warnings": order.listing.warnings}
        return _Bid(FALLBACK, digest(sent), self._files(order, table), data)

    def _terms(self, comment: str) -> OrderTerms:
        return replace(order_terms(self._case, self._gate.auction), comment=comment)

    def _files(self, order: CurveOrder | None, bids: pd.DataFrame) -> dict[str, bytes]:
        """The order in the exchange's format, if it is one of energy, and the bids as a table."""
        word = "".join(x if x.isalnum() else "_" for x in self._gate.auction)
        stem = f"orders/{self._gate.day}-{word}"
        files = order_files(order, Path(stem + Path(FORMATS[order.terms.format]).suffix)) if order else {}
        return {path.as_posix(): content for path, content in files.items()} | {
            f"{stem}-bids.csv": csv_bytes(bids)
        }


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """End code that heeds no time limit, such as a policy that waits for ever. It needs the main thread."""
    if (
        math.isinf(seconds)
        or not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return

    def ring(*_: object) -> None:
        raise NoSolutionError(f"it gave no bids within {seconds:.0f} s")

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def order_terms(case: Case, auction: str) -> OrderTerms:
    """What `[desk]` says of that auction's order."""
    desk = case.desk
    return OrderTerms(
        desk.format, area=desk.area, portfolio=desk.portfolio, product=desk.products.get(auction)
    )
