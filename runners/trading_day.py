"""One policy's way through one day: bid, clear and deliver in the order of the clock."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.models.audit import audit
from windbid.models.case.schema import Case
from windbid.models.day.auctions import first_period_of, without_stand_in
from windbid.models.day.awards import simulated_awards
from windbid.models.day.state import DAY_AHEAD, Levels, State
from windbid.models.day.transitions import at_auction, in_state, with_levels, with_trades
from windbid.models.part import Asset, Part
from windbid.models.problem import Problem
from windbid.runners.certainty import expected_values
from windbid.runners.dispatch.dispatcher import Setpoints
from windbid.runners.policy import Moment, OpenAuction, Policy, setpoints_of
from windbid.runners.simulation.actuals import late_series
from windbid.runners.simulation.simulator import Operation, Simulator
from windbid.runners.solution import Solution, SolveOptions


class TradingDay:
    """Call `bid` and then `clear` for each auction, `deliver` as time passes, and `finish` at the end.

    Each takes the auction's own whole-day problem, as `prepare(case, state=State(name))` makes it.
    """

    def __init__(
        self,
        policy: Policy,
        actual: Mapping[str, Floats],
        options: SolveOptions,
        levels: Levels | None = None,
    ) -> None:
        """`actual` is what happens on the day, and `levels` where the plant really starts it."""
        self.policy, self._options, self._actual = policy, options, actual
        is_steered = type(policy).dispatch is not Policy.dispatch
        self.simulator = Simulator(
            actual,
            knows_imbalance_price=False,
            state=State(levels=levels or {}),
            steering=self._setpoints if is_steered else None,
        )
        self.bids: list[Solution] = []
        """For each auction that it has traded in."""
        self._real_assets: dict[str, Part] = {}

    @property
    def state(self) -> State:
        """All that has happened so far."""
        return self.simulator.state

    def open(
        self, problem: Problem, forecasts: Mapping[str, Floats], expected_levels: Levels | None = None
    ) -> OpenAuction:
        """Run the day up to an auction's close, and return what is known there.

        An auction on the day before starts from the `expected_levels`, if the real ones are not known yet.
        """
        first_period = first_period_of(problem.case, problem.state.auction)
        levels = self.state.levels if expected_levels is None else expected_levels
        if first_period > 1:
            self.deliver(first_period - 1)
            levels = self.simulator.levels_after(first_period - 1)
        now = in_state(
            self.policy.view(problem), at_auction(self.state, problem.state.auction, first_period, levels)
        )
        own = {name: path[first_period - 1 :] for name, path in forecasts.items()}
        return OpenAuction(now, expected_values(now) | own, self._options)

    def bid(
        self, problem: Problem, forecasts: Mapping[str, Floats], expected_levels: Levels | None = None
    ) -> Solution | None:
        """The policy's bids in that auction, or None if it stays out."""
        bids = self.policy.bid(self.open(problem, forecasts, expected_levels))
        if not (isinstance(bids, Solution) or (bids is None and problem.state.auction != DAY_AHEAD)):
            what = f"`bid` of {self.policy.name} gave {type(bids).__name__} in {problem.state.auction}"
            raise InputError(Fault("policy", f"{what}; return auction.solve(…) or auction.offer(…)"))
        return bids

    def clear(self, problem: Problem, bids: Solution) -> None:
        """Clear these bids at the auction's actual prices."""
        if bids.problem.reserve_auction:
            awards = simulated_awards(bids.problem, bids.decisions, self._actual)
            self.simulator.state = with_trades(self.state, problem.case, awards)
            self.bids.append(bids)
            return
        self._real_assets = {x.label: x for x in with_levels(problem.case, self.state.levels).assets()}
        seen = self.policy.view(problem)
        case = without_stand_in(seen.case, seen.case.auctions())
        traded = seen if case is seen.case else replace(seen, case=case)
        self.simulator.clear(traded, bids.decisions, bids.problem, late_series(problem))
        self.bids.append(bids)
        if self.policy.SEES_THE_DAY:
            self.simulator.carry_out(bids.decisions)

    def deliver(self, periods: int) -> None:
        """Run the day until that many periods are over."""
        self.simulator.deliver(periods)

    def expected_levels(self, clock: dt.time) -> Levels:
        """Run the day up to that local time, and return where each part is then expected to end it."""
        calendar = self.simulator.problem.calendar
        self.deliver(calendar.first_period_from(clock) - 1 - bool(clock.minute % calendar.period_minutes))
        return self.simulator.levels_after(calendar.periods)

    def finish(self) -> Operation:
        """Run the rest of the day, and audit it on the real assets."""
        made = self.simulator.finish()
        if type(self.policy).view is Policy.view:
            return made
        real = replace(made.problem, case=with_assets(made.problem.case, self._real_assets))
        return Operation(real, made.decisions, audit(real, made.decisions))

    def _setpoints(self, problem: Problem, state: State, measured: Mapping[str, Floats]) -> Setpoints:
        return setpoints_of(self.policy, Moment(problem, state, measured))


def with_assets(case: Case, assets: Mapping[str, Part]) -> Case:
    """The case with these assets in place of its own that have the same labels."""
    return case.with_tables(lambda part: assets.get(part.label, part) if isinstance(part, Asset) else part)
