"""One day, advanced step by step against the values that really came."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.audit import Settlement, audit
from windbid.models.day.simple_plant import is_simple
from windbid.models.day.state import Levels, State, Step
from windbid.models.day.transitions import after_clearing, cleared_by, levels_after, with_levels
from windbid.models.formulation.links import links_periods
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.problem import Problem
from windbid.runners.certainty import certain_tree, expected_values, filled
from windbid.runners.dispatch.by_value import ByValue
from windbid.runners.dispatch.dispatcher import Dispatcher, Setpoints
from windbid.runners.dispatch.look_ahead import (
    LookAhead,
    mean_plan,
    past_decisions,
    solve_afresh,
    with_levels_of_stores,
)
from windbid.runners.dispatch.on_baseline import OnBaseline, follows_baseline
from windbid.runners.dispatch.outlook import Outlook
from windbid.runners.dispatch.short_term import ShortTermTrader, traded_markets
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

log = logging.getLogger(__name__)

Steering = Callable[[Problem, State, Mapping[str, Floats]], Setpoints]
"""Gives the setpoints of the state's next period, from the problem and the series measured up to its end."""


@dataclass(frozen=True, eq=False)
class Operation:
    """A day as it was run, audited on its one actual scenario."""

    problem: Problem
    decisions: Decisions
    settlement: Settlement


class Simulator:
    """Call `clear` for each auction and `deliver` as time passes; `finish` runs and settles the rest.

    Each period is decided on the actual values up to its own end, and on those of the series of settlement
    only if `knows_imbalance_price`. All that has happened is in `state`.
    """

    problem: Problem
    """With the scenarios of the latest auction."""
    outlook: Outlook

    def __init__(
        self,
        actual: Mapping[str, Floats],
        *,
        knows_imbalance_price: bool = True,
        keep: int | None = None,
        state: State | None = None,
        steering: Steering | None = None,
        by_model: bool = False,
    ) -> None:
        """`actual` has a path for each series, and for each short-term market's outcome that is traded on.

        `keep` limits the look-ahead to that many scenarios, and `by_model` rules out the value function.
        """
        self.state = state or State()
        self._given, self._actual = actual, dict(actual)
        self._keep, self._steering, self._by_model = keep, steering, by_model or keep is not None
        self._sees = Stage.SETTLEMENT if knows_imbalance_price else Stage.DELIVERY
        self._late: Mapping[str, Stage] | None = None
        self._intraday: dict[str, Floats] | None = None
        self._dispatcher: Dispatcher | None = None
        self.trader: ShortTermTrader | None = None

    def expect(self, problem: Problem, late: Mapping[str, Stage] | None = None) -> None:
        """Look ahead on this problem's scenarios from now on.

        The `late` series are known no sooner than that stage, whatever their factor says.
        """
        self._actual |= filled(self._given, expected_values(problem))
        case = with_levels(problem.case, self.state.levels)
        self.problem = problem if case is problem.case else replace(problem, case=case)
        self.outlook, self._late = Outlook(problem, self._actual, self._keep, late), late
        self._intraday = self._dispatcher = self.trader = None

    def clear(
        self,
        problem: Problem,
        decisions: Decisions,
        planned: Problem | None = None,
        late: Mapping[str, Stage] | None = None,
    ) -> None:
        """Clear an auction's bids. `planned` is what they were solved for, if not the whole of `problem`."""
        planned = planned or problem
        self.expect(problem, late)
        if not self.state.planned and not self.state.trades:
            self.state = replace(self.state, trades=planned.state.trades)
        prices = self._real().by_period(problem.market.price)[
            planned.calendar.skipped - problem.calendar.skipped :
        ]
        trades = cleared_by(planned, decisions, prices, with_impact=True)
        self.state = after_clearing(self.state, planned, decisions, trades)
        if problem.calendar.skipped:
            # Awards are read from the trades of the whole day, of which this problem has only the rest.
            rest = {name: x[:, -problem.calendar.periods :] for name, x in self.state.taken.items()}
            self.state = replace(self.state, taken=rest)
        # The gate's own intraday decisions fit only the scenarios and the levels that it was solved on.
        fits = (
            self.outlook.node_is_exact and planned.tree is problem.tree and not self.state.delivered_periods
        )
        fits &= planned.state.levels == self.state.levels
        fits &= all(self.outlook.stage_of[x] == Stage.INTRADAY for x in _revealed_by_auction(problem))
        early = {
            name: x.values[[self.outlook.node]]
            for name, x in decisions.items()
            if fits and x.stage == Stage.INTRADAY
        }
        if fits or not (problem.case.intraday or any(x.stage == Stage.INTRADAY for x in decisions.values())):
            self._intraday = early

    def keep_agreements(self) -> None:
        """Deliver contracts and exercise options just as they were agreed."""
        taken = dict(self.state.taken)
        for part in self.problem.case.parts():
            taken |= part.as_agreed(taken)
        self.state = replace(self.state, taken=taken)

    def carry_out(self, decisions: Decisions) -> None:
        """End the day with decisions that were made knowing all of it."""
        self.keep_agreements()
        made = {name: each.values for name, each in decisions.items() if each.stage > Stage.GATE}
        periods = self.problem.calendar.periods
        self.state = replace(
            self.state, step=Step.DELIVERY, is_backed=False, dispatched=made, delivered_periods=periods
        )

    def deliver(self, until: int, *, at_once: bool = False) -> None:
        """Run the day up to the end of that period. `at_once` lets it see all of those periods together."""
        if until <= self.state.delivered_periods:
            return
        problem = self.at_delivery()
        has_news = any(Stage.DELIVERY <= stage <= self._sees for stage in self.outlook.stage_of.values())
        is_steered = self._steering is not None or self._trades_within_day()
        # If periods are independent, or nothing is learnt, seeing them together changes no decision.
        if at_once or not (self._dispatcher or is_steered or (has_news and links_periods(problem))):
            self.state = replace(self.state, dispatched=self._solved_together(until), delivered_periods=until)
            return
        while self.state.delivered_periods < until:
            self.run_period()
            log.debug("decided period %d of %d", self.state.delivered_periods, problem.calendar.periods)

    def run_period(self) -> None:
        """Make the short-term trades and bids that are due, and then decide the next period."""
        dispatcher, setpoints = self.dispatcher(), dict[str, tuple[float, float]]()
        if self._steering is not None:
            known = self.state.delivered_periods + 1
            measured = {x: self._actual[x][:known].copy() for x in self.outlook.series(Stage.DELIVERY)}
            setpoints |= self._steering(self.at_delivery(), self.state, measured)
        if self.trader is not None:
            self.state = self.trader.activate(self.trader.decide(self.state))
            setpoints |= self.trader.setpoints(self.state)
        try:
            made, is_declined = self._decide(dispatcher, setpoints)
        except InfeasibleError:
            if not self._reschedule():
                raise
            made, is_declined = self._by_look_ahead(setpoints), True
        dispatched = made | (self._intraday or {})
        self.state = replace(
            self.state, dispatched=dispatched, delivered_periods=self.state.delivered_periods + 1
        )
        if is_declined and self.trader is not None and not self._by_model and is_simple(self.problem):
            # Setpoints are quick to follow without a solver, so that is tried again in the next period.
            self._dispatcher = ByValue(self.at_delivery(), self.outlook, self._actual, self._sees)

    def _decide(self, dispatcher: Dispatcher, setpoints: Setpoints) -> tuple[dict[str, Floats], bool]:
        """The decisions, and whether the dispatcher left them to the look-ahead."""
        made = dispatcher.decide(self.state, setpoints)
        return (self._by_look_ahead(setpoints), True) if made is None else (made, False)

    def _by_look_ahead(self, setpoints: Setpoints) -> dict[str, Floats]:
        self._dispatcher = look_ahead = LookAhead(self.at_delivery(), self.outlook, self._sees)
        return look_ahead.decide(self.state, setpoints)

    def _reschedule(self) -> bool:
        """Plan scheduled stores anew, as when the wind that was to charge one fails. False without any."""
        stores = tuple(f"{x.label}." for x in self.problem.case.assets() if x.storage(self.problem))
        kept = {name: x for name, x in (self._intraday or {}).items() if not name.startswith(stores)}
        if len(kept) == len(self._intraday or {}):
            return False
        now = self.state.delivered_periods
        tree = self.outlook.tree(now + 1, (now + 1) * (self._sees == Stage.SETTLEMENT))
        program, x = solve_afresh(self._at(tree, past_decisions(self.state, now) | kept), now + 1)
        self._intraday = {k: v.values for k, v in program.decisions(x).items() if v.stage == Stage.INTRADAY}
        return True

    def dispatcher(self) -> Dispatcher:
        """The value function where it applies, and otherwise the look-ahead."""
        if self._dispatcher is None:
            problem = self.at_delivery()
            dispatcher: Dispatcher = LookAhead(problem, self.outlook, self._sees)
            if not self._by_model and is_simple(problem) and problem.case.assets():
                dispatcher = ByValue(problem, self.outlook, self._actual, self._sees)
            elif not self._by_model and self._trades_within_day() and follows_baseline(problem):
                dispatcher = OnBaseline(problem, self._actual, dispatcher)
            self._dispatcher = dispatcher
            if self._trades_within_day():
                self.trader = ShortTermTrader(
                    problem, self.outlook, self._actual, lambda: dispatcher.plan(self.state)
                )
                self.state = self.trader.begin(self.state)
        return self._dispatcher

    def _trades_within_day(self) -> bool:
        """Only on a day whose outcomes are given, which a sampled day's are not."""
        markets = traded_markets(self.problem)
        return any(f"{x.label}.{key}" in self._given for x in markets for key in x.outcomes())

    def at_delivery(self) -> Problem:
        """The problem with all decisions taken that come before delivery."""
        if self.state.step == Step.TRADING:
            self._trade()
        return self._at(self.problem.tree, self._intraday or {})

    def plan(self) -> dict[str, Floats]:
        """The whole day's decisions: those that stand, and what is expected of the periods to come."""
        if self.state.delivered_periods == self.problem.calendar.periods:
            return dict(self.state.dispatched)
        return self.dispatcher().plan(self.state) | (self._intraday or {})

    def levels_after(self, periods: int) -> Levels:
        """Where each part stands after that many periods, or is expected to if they are not over yet."""
        made = self.state.dispatched if periods <= self.state.delivered_periods else self.plan()
        return levels_after(*self.as_decisions(made), periods)

    def finish(self, *, at_once: bool = False) -> Operation:
        """Run the rest of the day, and audit it."""
        self.deliver(self.problem.calendar.periods, at_once=at_once)
        real, made = self.as_decisions(self.state.dispatched)
        return Operation(real, made, audit(real, made))

    def as_decisions(self, dispatched: Mapping[str, Floats]) -> tuple[Problem, Decisions]:
        """The day with its actual values, and these decisions with those that were taken before."""
        taken = {**dispatched, **self.state.taken}
        made = {name: DecisionValues(Stage.GATE, values) for name, values in taken.items()}
        return self._real().at(taken=taken), made

    def _real(self) -> Problem:
        return self._at(certain_tree(self.problem.tree, self._actual), {})

    def _at(self, tree: Tree, taken: Mapping[str, Floats]) -> Problem:
        return replace(
            self.problem, tree=tree, state=replace(self.state, taken={**taken, **self.state.taken})
        )

    def _solved_together(self, until: int) -> dict[str, Floats]:
        settled = until * (self._sees == Stage.SETTLEMENT)
        is_all = until == self.problem.calendar.periods
        tree = self.outlook.tree_at_the_end(settled) if is_all else self.outlook.tree(until, settled)
        taken = past_decisions(self.state, self.state.delivered_periods) | (self._intraday or {})
        made = with_levels_of_stores(*solve_afresh(self._at(tree, taken), until))
        return mean_plan(made, tree.node_probability(Stage.DELIVERY), until) | (self._intraday or {})

    def _trade(self) -> None:
        """The intraday stage. A plan widens `limit_share`, so one is made if any can back the sale."""
        case, now = self.problem.case, self.state.delivered_periods
        has_plan = any(asset.has_day_ahead_plan for asset in case.assets())
        is_backed = bool(has_plan and case.intraday and case.intraday.limit_share)
        if self._intraday is None:
            outlook = Outlook(self.problem, self._actual, self._keep, self._late, most_paths=np.inf)
            tree = outlook.tree(now, now * (self._sees == Stage.SETTLEMENT))
            problem, solved = self._at(tree, past_decisions(self.state, now)), None
            if is_backed:
                with suppress(InfeasibleError):
                    solved = solve_afresh(problem.at(is_backed=True), now, explain=False)
            if solved is None:
                solved, is_backed = solve_afresh(problem.at(is_backed=False), now), False
            made = solved[0].decisions(solved[1])
            self._intraday = {name: x.values for name, x in made.items() if x.stage == Stage.INTRADAY}
        self.state = replace(self.state, step=Step.DELIVERY, is_backed=is_backed)


def _revealed_by_auction(problem: Problem) -> list[str]:
    return [name for name, factor in problem.tree.factor_of.items() if factor.stage == Stage.INTRADAY]


def operate(
    problem: Problem,
    decisions: Decisions,
    actual: Mapping[str, Floats],
    *,
    keep: int | None = None,
    late: Mapping[str, Stage] | None = None,
) -> Operation:
    """Run one gate's decisions through the day, period by period."""
    day = Simulator(actual, keep=keep, state=problem.state)
    day.clear(problem, decisions, late=late)
    return day.finish()
