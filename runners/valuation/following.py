"""Given bids followed through a sampled tree, with later decisions that never see its future."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from windbid.arrays import Floats
from windbid.errors import AuditError, InfeasibleError
from windbid.models.audit import audit
from windbid.models.case.loading import load_case, prepare
from windbid.models.case.true_distribution import true_distribution
from windbid.models.day.state import DAY_AHEAD, Step, trades_of
from windbid.models.formulation.model import build
from windbid.models.formulation.size import estimate_size
from windbid.models.ledger import DecisionValues
from windbid.models.markets.curves import Curve, offer_curves
from windbid.models.problem import Problem
from windbid.models.risk import value_at_risk
from windbid.runners.solution import Solution
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.infeasibility import explain_infeasible
from windbid.runners.solvers.matrix import compile_program
from windbid.uncertainty.distribution import Sample, under
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Tree

_CURVE, _SOLD = "day_ahead.curve_mw", "day_ahead.sold_mw"


@dataclass(frozen=True, eq=False)
class Bids:
    """Gate decisions that apply to any tree."""

    taken: dict[str, Floats]
    curves: list[Curve] | None
    threshold: float
    """CVaR's. One that was fitted to the tree that judges the bids would flatter them."""

    @classmethod
    def of(cls, solution: Solution) -> "Bids":
        problem, decisions = solution.problem, solution.decisions
        taken = {name: each.values for name, each in decisions.items() if each.stage == Stage.GATE}
        curves = None if taken.pop(_CURVE, None) is None else offer_curves(problem, decisions)
        confidence = problem.case.risk.confidence
        return cls(
            taken, curves, value_at_risk(solution.settlement.profit, problem.tree.probability, confidence)
        )

    def cleared_mw(self, prices: Floats) -> Floats:
        """For prices as rows × periods."""
        if self.curves is None:
            return self.taken[_SOLD]
        return np.stack(
            [np.interp(x, *curve) for x, curve in zip(prices.T, self.curves, strict=True)], axis=1
        )


class Trees(NamedTuple):
    """Each stage decides on a tree that shares the past of the judging one, and has another future.

    Decisions that were fitted to the judging tree's own few branches would make the bids look too good.
    """

    judging: Sample
    for_intraday: Sample
    for_delivery: Sample

    @classmethod
    def sampled(cls, problem: Problem, branches: tuple[int, ...], rng: np.random.Generator) -> "Trees":
        distribution = true_distribution(problem)
        judging = for_delivery = distribution.grown((), branches, rng)
        if distribution.width(Stage.SETTLEMENT) > branches[2]:
            for_delivery = distribution.grown(judging[:2], branches[2:], rng)
        if (
            distribution.width(Stage.DELIVERY) > branches[1]
            and estimate_size(problem).per_node[Stage.INTRADAY]
        ):
            return cls(judging, distribution.grown(judging[:1], branches[1:], rng), for_delivery)
        return cls(judging, for_delivery, for_delivery)

    def halves(self) -> list["Trees"]:
        halves = []
        for nodes in np.array_split(np.arange(len(self.judging[0])), 2):
            parts = {id(sample): under(sample, nodes) for sample in self}
            halves.append(Trees(*(parts[id(sample)] for sample in self)))
        return halves


class _Unmet(Exception):
    def __init__(self, explain: Callable[[], object]) -> None:
        self.explain = explain


class Follower:
    def __init__(self, solved: Problem, bids: Bids, gap: float) -> None:
        self._solved, self._bids, self._gap = solved, bids, gap
        self._distribution = true_distribution(solved)
        self._any_prices = solved
        if solved.case.day_ahead.points is not None:
            self._any_prices = prepare(
                load_case(solved.case, {"day_ahead.points": None}), solved.tree.factors
            )
        # A decision rule's knots belong to the solved tree, and only a backtest's rules go beyond them.
        self._has_rule = any(part.is_recourse(name) for part in solved.case.parts() for name in bids.taken)
        self.broken_rule = ""
        """The first rule of the model that the bids were found to break."""

    def profit(self, trees: Trees) -> Floats:
        """In each scenario of the judging tree; all NaN if the bids cannot be met somewhere in it."""
        try:
            return self._profit(trees)
        except _Unmet:
            return np.full(len(trees.judging[-1]), np.nan)

    def _profit(self, trees: Trees) -> Floats:
        is_one_node = len(trees.judging[0]) == 1
        if not self._has_rule:
            try:
                return self._follow(self._at_gate(trees), trees)
            except _Unmet as unmet:
                if is_one_node and not self.broken_rule:
                    self.broken_rule = " ".join(str(unmet.explain()).split())
        if is_one_node:
            return self._follow(self._after_gate(trees), trees)
        return np.concatenate([self._profit(half) for half in trees.halves()])

    def _on(self, problem: Problem, sample: Sample) -> Problem:
        return replace(problem, tree=Tree(self._distribution.factors(sample)))

    def _at_gate(self, trees: Trees) -> Problem:
        """The model's own rules, and a curve with a point at each of this tree's prices."""
        problem, taken = self._on(self._any_prices, trees.judging), dict(self._bids.taken)
        if self._bids.curves is not None:
            taken[_CURVE] = self._bids.cleared_mw(problem.market.grid(problem).knots)
        return problem.at(taken=taken)

    def _after_gate(self, trees: Trees) -> Problem:
        """A backtest's rules, which settle days that the model forbids. They hold one day-ahead price."""
        problem = self._on(self._solved, trees.judging)
        prices = problem.paths(problem.market.price).table[:1]
        trades = trades_of(DAY_AHEAD, self._bids.cleared_mw(prices)[0], prices[0])
        taken = {name: values for name, values in self._bids.taken.items() if name != _SOLD}
        for part in problem.case.parts():
            taken |= part.as_agreed(taken)
        return problem.at(
            step=Step.TRADING, trades=tuple(trades), taken=taken, planned=(self._solved,), is_backed=False
        )

    def _follow(self, problem: Problem, trees: Trees) -> Floats:
        taken = {**problem.state.taken, "risk.threshold": np.array([[self._bids.threshold]])}
        try:
            decisions = _best(self._on(problem, trees.for_intraday).at(taken=taken), self._gap)
            taken |= {name: each.values for name, each in decisions.items() if each.stage <= Stage.INTRADAY}
            problem = problem.at(taken=taken, step=Step.DELIVERY if problem.gate_closed else Step.BIDDING)
            if trees.for_delivery is not trees.for_intraday:
                decisions = decisions | _best(self._on(problem, trees.for_delivery), self._gap)
            return audit(problem, decisions).profit
        except (InfeasibleError, AuditError) as error:
            raise _Unmet(error.__str__) from None


def _best(problem: Problem, gap: float) -> dict[str, DecisionValues]:
    program = compile_program(build(problem))
    answer = solve_program(program, gap, prove=False)
    if answer.x is None:
        raise _Unmet(lambda: explain_infeasible(problem, program))
    return program.decisions(answer.x)
