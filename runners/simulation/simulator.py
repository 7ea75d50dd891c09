"""One day, advanced step by step against the values that really came."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.audit import Settlement, audit
from windbid.models.day.state import State, Step
from windbid.models.formulation.model import build
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.markets.clearing import cleared_trades, standing
from windbid.models.problem import Problem
from windbid.runners.certainty import certain_tree, expected_values, filled
from windbid.runners.simulation.lookahead import Lookahead
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

log = logging.getLogger(__name__)

_GAP = 1e-7
# Most battery modes of a look-ahead are never carried out, and proving them all could take hours.
_FEW_MODES, _MODES_GAP = 100, 1e-4
_LENIENT = {"primal_feasibility_tolerance": 1e-5, "mip_feasibility_tolerance": 1e-5}


@dataclass(frozen=True, eq=False)
class Operation:
    """A day as it was run, audited on its one actual scenario."""

    problem: Problem
    decisions: Decisions
    settlement: Settlement


class Simulator:
    """Call `clear` for each auction and `deliver` as time passes; `finish` runs and settles the rest.

    Each solve sees actual values up to its own period only, and those of settlement series only if
    `knows_imbalance_price`. For later periods it keeps the `keep` delivery scenarios nearest their mean.
    """

    _problem: Problem
    """With the scenarios of the latest auction."""
    _lookahead: Lookahead

    def __init__(
        self,
        actual: Mapping[str, Floats],
        *,
        knows_imbalance_price: bool = True,
        keep: int | None = None,
    ) -> None:
        self.state = State()
        self.delivered_periods = 0
        self._given, self._actual, self._keep = actual, dict(actual), keep
        self._knows_imbalance_price = knows_imbalance_price
        self._solved_intraday: Decisions | None = None
        self._decided: dict[str, Floats] = {}
        """The latest solve's decisions after the gate, for the whole day."""
        self._intraday: dict[str, Floats] = {}

    def clear(
        self,
        problem: Problem,
        decisions: Decisions,
        planned: Problem | None = None,
        late: Mapping[str, Stage] | None = None,
    ) -> None:
        """Clear an auction's bids. `planned` is what they were solved for, if not the whole of `problem`.

        The `late` series are known no sooner than that stage, whatever their factor says.
        """
        planned = planned or problem
        self._actual |= filled(self._given, expected_values(problem))
        self._problem, self._lookahead = problem, Lookahead(problem, self._actual, self._keep, late)
        prices = self._real().by_period(problem.market.price)[planned.calendar.skipped :]
        self.state = replace(
            self.state,
            auction=problem.state.auction,
            step=Step.TRADING,
            trades=(*planned.state.trades, *cleared_trades(planned, decisions, prices)),
            taken={**standing(planned, decisions), **self.state.taken},
            planned=(*self.state.planned, planned),
        )
        self._solved_intraday = None
        # The gate's own intraday decisions fit only the scenarios that it was solved on.
        late_early = any(
            problem.tree.factor_of[name].stage == Stage.INTRADAY
            for name in late or ()
            if name in problem.tree.factor_of
        )
        if (
            self._lookahead.node_is_exact
            and planned is problem
            and not late_early
            and not self.delivered_periods
        ):
            node = [self._lookahead.node]
            self._solved_intraday = {
                name: DecisionValues(each.stage, each.values[node])
                for name, each in decisions.items()
                if each.stage == Stage.INTRADAY
            }
        elif not (problem.case.intraday or any(x.stage == Stage.INTRADAY for x in decisions.values())):
            self._solved_intraday = {}

    def keep_agreements(self) -> None:
        """Deliver contracts and exercise options just as they were agreed."""
        taken = dict(self.state.taken)
        for part in self._problem.case.parts():
            taken |= part.as_agreed(taken)
        self.state = replace(self.state, taken=taken)

    def deliver(self, until: int, *, at_once: bool = False) -> None:
        """Run the day up to the end of that period. `at_once` lets it see all of those periods together."""
        if until <= self.delivered_periods:
            return
        if self.state.step == Step.TRADING:
            self._trade()
        case, stage_of = self._problem.case, self._lookahead.stage_of.values()
        is_linked = case.risk.weight > 0 or any(asset.links_periods for asset in case.assets())
        has_news = Stage.DELIVERY in stage_of or (
            self._knows_imbalance_price and Stage.SETTLEMENT in stage_of
        )
        # Where nothing links periods or nothing is learnt, one solve decides each as one of its own would.
        by_period = is_linked and has_news and not at_once
        for known in range(self.delivered_periods + 1, until + 1) if by_period else [until]:
            tree = self._lookahead.tree(known, known if self._knows_imbalance_price else 0)
            made = _decide(self._at(tree, self._past() | self._intraday), known - 1)
            self._decided = {name: each.values[:1] for name, each in made.items()} | self._intraday
            self.delivered_periods = known
            log.debug("decided period %d of %d", known, self._problem.calendar.periods)

    def so_far(self) -> tuple[Problem, Decisions]:
        """The day with what was decided, and with the latest plan for any periods that are left."""
        taken = {**self._decided, **self.state.taken}
        made = {name: DecisionValues(Stage.GATE, values) for name, values in taken.items()}
        return self._real().at(taken=taken), made

    def finish(self, *, at_once: bool = False) -> Operation:
        self.deliver(self._problem.calendar.periods, at_once=at_once)
        real, made = self.so_far()
        return Operation(real, made, audit(real, made))

    def _real(self) -> Problem:
        return self._at(certain_tree(self._problem.tree, self._actual), {})

    def _at(self, tree: Tree, taken: Mapping[str, Floats]) -> Problem:
        return replace(
            self._problem, tree=tree, state=replace(self.state, taken={**taken, **self.state.taken})
        )

    def _past(self) -> dict[str, Floats]:
        is_past = np.arange(self._problem.calendar.periods) < self.delivered_periods
        return {
            name: np.where(is_past, values, np.nan)
            for name, values in self._decided.items()
            if name not in self.state.taken
        }

    def _trade(self) -> None:
        """The intraday stage. A plan widens `limit_share`, so one is made if any can back the sale."""
        case, made = self._problem.case, self._solved_intraday
        has_plan = any(asset.has_day_ahead_plan for asset in case.assets())
        is_backed = bool(has_plan and case.intraday and case.intraday.limit_share)
        if made is None:
            now = self.delivered_periods
            problem = self._at(
                self._lookahead.tree(now, now if self._knows_imbalance_price else 0), self._past()
            )
            if is_backed:
                with suppress(InfeasibleError):
                    made = _decide(problem.at(is_backed=True), now - 1, explain=False)
            if made is None:
                made, is_backed = _decide(problem.at(is_backed=False), now - 1), False
        self._intraday = {name: each.values for name, each in made.items() if each.stage == Stage.INTRADAY}
        self.state = replace(self.state, step=Step.DELIVERY, is_backed=is_backed)


def operate(
    problem: Problem,
    decisions: Decisions,
    actual: Mapping[str, Floats],
    *,
    keep: int | None = None,
    late: Mapping[str, Stage] | None = None,
) -> Operation:
    """Run one gate's decisions through the day, period by period."""
    day = Simulator(actual, keep=keep)
    day.clear(problem, decisions, late=late)
    return day.finish()


def _decide(problem: Problem, now: int, explain: bool = True) -> dict[str, DecisionValues]:
    """`now` is the last period, counted from 0, in which nothing tells the scenarios apart."""
    is_delivery = problem.state.step == Step.DELIVERY
    try:
        program = compile_program(build(problem, shared_periods=now + 1))
        answer = solve_program(
            program, _GAP if len(program.exclusions) <= _FEW_MODES else _MODES_GAP, prove=False
        )
        if answer.x is None:
            # Earlier periods were decided only to a tolerance, so together they may just miss a limit.
            answer = PersistentHighs(program, Deadline(), _LENIENT).solve(_GAP)
        if answer.x is None:
            raise explain_infeasible(problem, program) if explain else InfeasibleError("no decisions fit")
    except InfeasibleError as error:
        when = f"in period {now + 1}" if is_delivery else "once the auction's prices are known"
        raise InfeasibleError(f"the day cannot go on {when}: {error}") from None
    # With their past levels taken too, the stores leave the solver only the periods to come.
    levels = [store.storage.level for store in program.stores if store.storage and is_delivery]
    return program.decisions(answer.x, levels)
