"""Bid an exclusive group: find the best schedule for each price scenario, and keep those that add most."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.day.transitions import with_agreements
from windbid.models.formulation.model import build
from windbid.models.markets.group import Group, price_samples
from windbid.models.markets.trades import held_mw
from windbid.models.problem import Problem
from windbid.runners.certainty import as_certain, expected_values, in_balance
from windbid.runners.solution import Solution
from windbid.runners.solvers.answer import Answer
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage

log = logging.getLogger(__name__)

_GAP = 1e-6
# A lone store's candidate has its exact cost whatever the gap, and need not be the very best for its prices.
_LONE_GAP = 0.01
# Times the highest price: dear enough that a rejected group moves only where it has to.
_STAY_PUT = 100.0


def solve_group(problem: Problem, solve: Callable[[Problem], Solution], deadline: Deadline) -> Solution:
    """The bound and the other gate decisions are those with the prices known. The curve comes last."""
    known = solve(problem)
    try:
        return _with_group(problem, known, known, solve, deadline)
    except InfeasibleError:
        # Reserve that suits known prices may leave no schedule for a group that is rejected.
        offers = [offer for part in problem.parts() for offer in part.capacity_markets().values()]
        nothing = np.zeros((1, problem.calendar.periods))
        awarded = with_agreements(problem.state, problem.case, dict.fromkeys(offers, nothing))
        if awarded.taken.keys() == problem.state.taken.keys():
            raise
    found = _with_group(problem, known, solve(problem.at(taken=awarded.taken)), solve, deadline)
    note = "no reserve is offered, since it could not be held whichever profile of the group is accepted"
    return replace(found, problem=replace(problem, notes=(*problem.notes, note)))


def _with_group(
    problem: Problem,
    best: Solution,
    known: Solution,
    solve: Callable[[Problem], Solution],
    deadline: Deadline,
) -> Solution:
    """The group and its curve beside `known`'s other gate decisions. `best` gives the bound."""
    taken = {name: each.values for name, each in known.decisions.items() if each.stage == Stage.GATE}
    taken.pop(f"{problem.market.label}.sold_mw", None)
    prices, probability = price_samples(problem)
    candidates = _candidates(problem.at(taken=taken), prices, deadline)
    group = best_profiles(candidates, prices, probability, problem)
    log.info("exclusive group: %d of %d candidates", len(group.cost) - 1, len(candidates.cost) - 1)
    was_cut_short = deadline.passed
    cleared = solve(problem.at(taken=taken | group.as_taken(problem.market.label)))
    bound = max(best.bound, cleared.objective)
    statuses = (known.status, deadline.status if was_cut_short else "optimal", cleared.status)
    return replace(
        cleared,
        problem=problem,
        bound=bound,
        status=next((status for status in statuses if status != "optimal"), "optimal"),
        seconds=deadline.elapsed_seconds,
        trace=((deadline.elapsed_seconds, cleared.objective, bound),),
    )


def best_profiles(candidates: Group, prices: Floats, probability: Floats, problem: Problem) -> Group:
    """Add the candidate that raises the expected profit most, until the group is full or none does."""
    surplus = candidates.surplus(prices, problem.calendar.period_hours)
    chosen, best = [0], surplus[:, 0]
    while len(chosen) <= problem.market.profiles:
        gain = probability @ np.maximum(surplus - best[:, None], 0.0)
        if gain.max() <= 1e-3 * problem.tolerance_mw * problem.typical_price:
            break
        chosen.append(int(gain.argmax()))
        best = np.maximum(best, surplus[:, chosen[-1]])
    return Group(candidates.volume_mw[chosen], candidates.cost[chosen], candidates.base_mw)


def _candidates(problem: Problem, prices: Floats, deadline: Deadline) -> Group:
    sure = as_certain(problem, expected_values(problem))
    return in_balance(sure, lambda balanced: _Schedules(balanced).at(prices, deadline))


class _Schedules:
    """The day with everything but the auction's price at its mean, kept in the solver as that changes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, market, assets = problem, problem.market, problem.case.assets()
        self.is_alone = all(asset.ONLY_SHIFTS for asset in assets)
        m = build(problem)
        m.part = market
        injection = sum((m.injected[asset.label] for asset in assets if asset.ONLY_SHIFTS), m.zero)
        # Activated reserve is a trade of its own, and no part of what the group buys or sells.
        injection -= sum((each.activated_mw for each in m.holdings if each.asset.ONLY_SHIFTS), m.zero)
        least, most = (limit.cells for limit in m.extremes(injection))
        # The trades so far do not say whose they are. The group answers for what the others will not cover.
        target, held = problem.by_period(0.0), held_mw(problem)
        if held.any():
            others = [asset.uncertain_injection(problem) for asset in assets if not asset.ONLY_SHIFTS]
            target = np.clip(held - sum(x.table[0] for x in others if x is not None), least[0], most[0])
        own = m.variable("group_mw", Stage.GATE, least, most)
        moved = m.variable("moved_mw", Stage.GATE, 0.0, most - least + np.abs(target))
        m.require("group", own == injection)
        m.require("moved_up", own - target <= moved)
        m.require("moved_down", target - own <= moved)
        self.program = compile_program(m)
        self.sold, self.own, self.moved = (
            self.program.columns[f"{market.label}.{name}"].index[0]
            for name in ("sold_mw", "group_mw", "moved_mw")
        )
        self.mean_price = problem.by_period(market.price)
        self.unit_mw = float(self.program.scale[self.own[0]])
        self.per_price = problem.calendar.period_hours * self.unit_mw / self.program.money_scale

    def at(self, prices: Floats, deadline: Deadline) -> Group:
        """A profile costs what the plant gives up for it, against the same day with the group rejected."""
        problem, program = self.problem, self.program
        base = self._base(float(np.abs(prices).max()) + problem.typical_price)
        # Beside a curve at the volume nearest to zero, a profile must fit the offer bounds by itself.
        lower, upper = problem.market.range_mw(problem)
        anchor = np.clip(0.0, lower, upper)
        least, most = (base.x[self.own] + (limit - anchor) / self.unit_mw for limit in (lower, upper))  # type: ignore[index]
        free, rejected = (PersistentHighs(program, Deadline()) for _ in range(2))
        free.set_bounds(
            self.own, np.maximum(least, program.lower[self.own]), np.minimum(most, program.upper[self.own])
        )
        assert base.x is not None
        rejected.set_bounds(self.own, base.x[self.own], base.x[self.own])
        volumes, costs = [np.zeros(problem.calendar.periods)], [0.0]
        for price in np.unique(prices, axis=0):
            sale = program.cost[self.sold] - (price - self.mean_price) * self.per_price
            best = self._solved(free, sale, _LONE_GAP if self.is_alone else _GAP)
            assert best.x is not None
            if self.is_alone:
                without = base.cost + float((sale - program.cost[self.sold]) @ base.x[self.sold])
            else:
                without = self._solved(rejected, sale).cost
            volume = (best.x[self.own] - base.x[self.own]) * self.unit_mw
            volumes.append(np.where(np.abs(volume) > 1e-3 * problem.tolerance_mw, volume, 0.0))
            costs.append(
                price @ volumes[-1] * problem.calendar.period_hours - program.profit(best.cost - without)
            )
            if deadline.passed:
                break
        return Group(np.array(volumes), np.array(costs), base.x[self.own] * self.unit_mw)

    def _base(self, highest_price: float) -> Answer:
        """The schedule for a rejected group: at rest, or as near to what is already sold as it can be."""
        highs, dear = PersistentHighs(self.program, Deadline()), _STAY_PUT * highest_price * self.per_price
        highs.set_costs(self.moved, np.full(len(self.moved), dear))
        found = self._solved(highs, self.program.cost[self.sold])
        assert found.x is not None
        return replace(found, cost=found.cost - dear * float(found.x[self.moved].sum()))

    def _solved(self, highs: PersistentHighs, sale_costs: Floats, gap: float = _GAP) -> Answer:
        highs.set_costs(self.sold, sale_costs)
        answer = highs.solve(gap)
        if answer.x is None:
            raise InfeasibleError("no schedule for the exclusive group meets the limits")
        return answer
