"""Price a reserve product's offer, step by step, at what holding each step costs the rest of the portfolio.

The solved day gives the volumes that pay at the forecast prices. They are extended to the most that can be
held together, since a higher price may pay for more. Then each block's volume is moved through its steps,
with all other blocks as planned, and the rest of the day is solved again. A step's price is the fall in the
objective, without the product's own pay, for each MW and hour that it adds.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.models.formulation.model import build
from windbid.models.markets.bidding import PRICE_TICK
from windbid.models.markets.clearing import Offered
from windbid.models.markets.steps import Steps
from windbid.models.problem import Problem
from windbid.runners.solution import Solution
from windbid.runners.solvers.answer import cheapest
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.highs import PersistentHighs
from windbid.runners.solvers.matrix import compile_program
from windbid.runners.stopping import Deadline
from windbid.uncertainty.stages import Stage
from windbid.uncertainty.tree import Subtree

# Each step takes a solve, so a larger tree is priced on this many delivery nodes × periods.
_MOST_CELLS, _FEWEST_NODES = 1500, 8
# A block's range is halved at most this often, which gives at most 16 steps.
_MOST_HALVINGS = 4
_GAP, _EXTENSION_GAP = 1e-6, 0.05
# With more yes-or-no decisions than this, a search for each step would take minutes.
_MOST_SEARCHED = 16


def with_priced_steps(solution: Solution, deadline: Deadline) -> Solution:
    """The solution, with priced steps for each product that closes at the time of its reserve auction."""
    problem, products = solution.problem, solution.problem.reserve_auction
    if not products or Steps.among(products[0].label, solution.decisions):
        return solution
    planned = {x.label: solution.decisions[f"{x.label}.offer_mw"].values[0] for x in products}
    # Whole steps are chosen here, so the model needs no whole numbers for them.
    free = {x.label: x.model_copy(update={"step_mw": None, "min_mw": 0.0}) for x in products}
    day = replace(problem, case=problem.case.with_tables(lambda part: free.get(part.label, part)))
    most = planned
    if solution.settlement.penalty:
        day = replace(day, penalty_offset=0.0)
    else:
        most = _most_together(day, planned, deadline)
    subtree, notes = _priced_on(day), list(problem.notes)
    if len(subtree) < len(day.tree):
        count, whole = len(subtree.first[Stage.DELIVERY]), day.tree.node_count(Stage.DELIVERY)
        notes.append(f"the steps' prices are estimated on {count} of the {whole} delivery nodes")
    costs, decisions = _Costs(day, subtree, planned, solution.target_gap), dict(solution.decisions)
    for product in products:
        steps = _steps(product, problem, costs, planned[product.label], most[product.label], deadline)
        decisions |= steps.as_decisions(product.label)
    if deadline.passed:
        notes.append("time ran out, so some blocks offer their planned volume at the forecast price")
    return replace(solution, decisions=decisions, problem=replace(problem, notes=tuple(notes)))


def _most_together(problem: Problem, planned: dict[str, Floats], deadline: Deadline) -> dict[str, Floats]:
    """The volumes, no less than the planned ones, that would be sold at a price far above all others."""
    program = compile_program(build(problem))
    cost, lower = program.cost.copy(), program.lower.copy()
    columns = {label: program.columns[f"{label}.offer_mw"].index[0] for label in planned}
    for label, own in columns.items():
        cost[own] -= (
            problem.miss_price / 2 * problem.calendar.period_hours * program.scale[own] / program.money_scale
        )
        lower[own] = np.minimum(planned[label] / program.scale[own], program.upper[own])
    if np.allclose(lower[np.hstack([*columns.values()])], program.upper[np.hstack([*columns.values()])]):
        return planned
    x = solve_program(replace(program, cost=cost, lower=lower), _EXTENSION_GAP, deadline, prove=False).x
    return planned if x is None else {label: x[own] * program.scale[own] for label, own in columns.items()}


def _priced_on(problem: Problem) -> Subtree:
    """The whole tree or, if it is large, delivery nodes that are evenly spread over its probability."""
    probability = problem.tree.node_probability(Stage.DELIVERY)
    count = max(_MOST_CELLS // problem.calendar.periods, _FEWEST_NODES)
    if len(probability) <= count:
        return problem.tree.subtree()
    # A step of the golden ratio keeps the choice from falling in with the pattern of a product tree.
    places = (np.arange(count) + np.arange(count) * 0.618 % 1) / count
    return problem.tree.under(Stage.DELIVERY, np.unique(np.searchsorted(np.cumsum(probability), places)))


class _Costs:
    """The day with its offers fixed, kept in the solver while one block after another is moved."""

    def __init__(self, problem: Problem, subtree: Subtree, planned: dict[str, Floats], gap: float) -> None:
        self._problem, self._subtree, self._planned = problem, subtree, planned
        self._program = program = compile_program(build(problem, subtree))
        self._columns = {label: program.columns[f"{label}.offer_mw"].index[0] for label in planned}
        self._highs = PersistentHighs(program, Deadline())
        for label, volume_mw in planned.items():
            self._fix(self._columns[label], volume_mw)
        self._plan = self._highs.solve(gap).x if program.integer.sum() > _MOST_SEARCHED else None
        self._as_planned = self._objective()

    def _fix(self, columns: Indices, volume_mw: Floats | float) -> None:
        scaled = volume_mw / self._program.scale[columns]
        self._highs.set_bounds(columns, scaled, scaled)

    def _objective(self) -> float:
        """A store may charge and discharge at once here, unless there are other whole numbers too."""
        highs = self._highs
        if self._plan is None:
            answer = highs.solve(_GAP) if self._program.integer.any() else highs.relax()
        elif (answer := highs.relax()).x is not None:
            # The better of two feasible days, so that a step is priced too high rather than too low.
            answer = cheapest(highs.round_off(answer.x), highs.round_off(self._plan))
        return -np.inf if answer.x is None else self._program.profit(answer.cost)

    def expected_price(self, product: Offered) -> Floats:
        """By period, over the scenarios that the steps are priced on."""
        return self._subtree.probability @ self._problem.paths(product.price).at(self._subtree.scenarios)

    def of_block(self, product: Offered, periods: Indices, volume_mw: float) -> float:
        """What that volume costs the portfolio, for each hour of the block, against the planned volume."""
        columns, planned = self._columns[product.label][periods], self._planned[product.label][periods[0]]
        if abs(volume_mw - planned) <= self._problem.tolerance_mw:
            return 0.0
        self._fix(columns, volume_mw)
        lost = (self._as_planned - self._objective()) / (len(periods) * self._problem.calendar.period_hours)
        self._fix(columns, planned)
        return float(lost + (volume_mw - planned) * self.expected_price(product)[periods].mean())


def _steps(
    product: Offered, problem: Problem, costs: _Costs, planned_mw: Floats, most_mw: Floats, deadline: Deadline
) -> Steps:
    block, by_block = product.blocks(problem.calendar), []
    for periods in (np.flatnonzero(block == b) for b in range(block[-1] + 1)):

        def cost_of(volume_mw: float, periods: Indices = periods) -> float:
            return costs.of_block(product, periods, volume_mw)

        def whole(volume_mw: float) -> float:
            return float(product.whole_mw(np.array(volume_mw), problem.tolerance_mw))

        planned = whole(planned_mw[periods[0]])
        if deadline.passed:
            forecast = float(costs.expected_price(product)[periods].mean())
            by_block.append(_rising_steps({0.0: 0.0, planned: planned * forecast}))
            continue
        most = max(whole(most_mw[periods[0]]), planned)
        found = {
            mw: cost_of(mw)
            for mw in sorted({0.0, min(product.least_offer_mw * bool(product.min_mw), most), planned, most})
        }
        for low, high in pairwise(sorted(found)):
            _halve(found, low, high, cost_of, whole, _MOST_HALVINGS)
        by_block.append(_rising_steps(found))
    return Steps.of_blocks(by_block, block)


def _halve(
    found: dict[float, float],
    low: float,
    high: float,
    cost_of: Callable[[float], float],
    whole: Callable[[float], float],
    times: int,
) -> None:
    """Add the costs of volumes between these two. A convex cost that meets its chord once is straight."""
    if not (times and low < (middle := whole((low + high) / 2)) < high):
        return
    found[middle] = cost_of(middle)
    if not np.isfinite([found[low], found[high]]).any():
        return
    on_chord = (found[low] * (high - middle) + found[high] * (middle - low)) / (high - low)
    if np.isinf(on_chord) or abs(found[middle] - on_chord) > PRICE_TICK / 4 * (high - low):
        _halve(found, low, middle, cost_of, whole, times - 1)
        _halve(found, middle, high, cost_of, whole, times - 1)


def _rising_steps(cost_by_volume: dict[float, float]) -> list[tuple[float, float]]:
    """Volumes and prices. A step that is cheaper than the one before, as after a start, is joined with it."""
    points = [(mw, cost) for mw, cost in sorted(cost_by_volume.items()) if np.isfinite(cost)]
    # If the plan cannot do without this block's activation, its least volume is offered at a price of 0.
    steps = [(points[0][0], 0.0)] if points and points[0][0] else []
    for (low, before), (high, after) in pairwise(points):
        volume, cost = high - low, after - before
        while steps and _on_tick(cost / volume) <= _on_tick(steps[-1][1] / steps[-1][0]):
            volume, cost = volume + steps[-1][0], cost + steps.pop()[1]
        steps.append((volume, cost))
    return [(volume, _on_tick(cost / volume)) for volume, cost in steps]


def _on_tick(price: float) -> float:
    """Rounded up, so that no step sells below its cost."""
    return round(float(np.ceil(price / PRICE_TICK - 1e-3)) * PRICE_TICK, 2) + 0.0
