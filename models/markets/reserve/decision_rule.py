"""The reserve policy in which every delivery decision is piecewise linear in the wind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from windbid.arrays import Floats
from windbid.models.assets.farm import Farm
from windbid.models.formulation.piecewise import KnotTable
from windbid.models.markets.reserve.breakpoints import OnePeriod, place_breakpoints
from windbid.models.values import Paths
from windbid.uncertainty.stages import Stage

if TYPE_CHECKING:
    from windbid.models.formulation.model import Formulation
    from windbid.models.formulation.quantity import Quantity
    from windbid.models.ledger import Ledger
    from windbid.models.markets.reserve.market import Reserve
    from windbid.models.problem import Problem

_RULES = ("held", "surplus", "shortfall", "unheld")


@dataclass(frozen=True, eq=False)
class Knots:
    """The wind values at which a rule may bend."""

    grid: KnotTable
    mass: Floats
    """Each knot's weight if every piece were uniform: the paper's approximation."""


def quantiles(values: Floats, probability: Floats, levels: Floats) -> Floats:
    """numpy's default quantile, extended to unequal probabilities."""
    order = np.argsort(values, kind="stable")
    if len(order) == 1:
        return np.full(len(levels), values[0])
    below = np.cumsum(probability[order]) - probability[order]
    return np.interp(levels, below / (probability.sum() - probability[order]), values[order])


def knots(problem: Problem, reserve: Reserve) -> Knots:
    """The rule's knots, which are the same for every subtree."""

    def place() -> Knots:
        wind = problem.case.each(Farm)[0].uncertain_injection(problem)
        weights = wind.weights(problem.tree.probability)
        optimal = reserve.breakpoints == "optimal"
        even = np.linspace(0, 1, reserve.breakpoint_count + 2)
        levels = even if optimal else np.array([0.0, *reserve.breakpoints, 1.0])
        by_period = [quantiles(column, weights, levels) for column in wind.table.T]
        for points, column in zip(by_period, wind.table.T, strict=True):
            points[[0, -1]] = column.min(), column.max()
        if optimal:
            by_period = [
                place_breakpoints(*pair) for pair in zip(_periods(problem, reserve), by_period, strict=True)
            ]
        if reserve.expectation == "scenarios":
            grid = KnotTable(
                [_felt(np.unique(x), column) for x, column in zip(by_period, wind.table.T, strict=True)]
            )
            return Knots(grid, np.zeros(grid.knots.shape))
        grid = KnotTable([np.unique(points) for points in by_period])
        mass = np.zeros(grid.knots.shape)
        halves = np.convolve(np.diff(levels), [0.5, 0.5])
        for t, points in enumerate(by_period):
            np.add.at(mass[:, t], np.searchsorted(grid.by_period[t], points), halves)
        return Knots(grid, mass)

    return problem.once("reserve.knots", place)


def _felt(points: Floats, wind_mw: Floats) -> Floats:
    """Without the knots that no scenario lies next to, whose decisions would be arbitrary."""
    padded = np.concatenate([[-np.inf], points, [np.inf]])[:, None]
    felt: Floats = points[((padded[:-2] < wind_mw) & (wind_mw < padded[2:])).any(axis=1)]
    return felt


def _prices(problem: Problem, reserve: Reserve) -> dict[str, Paths]:
    """What each MW of the rule's decisions earns."""
    assert problem.case.balancing is not None
    surplus, shortfall = problem.case.balancing.prices(problem)
    return {
        "surplus": surplus,
        "shortfall": shortfall.scaled(-1.0),
        "unheld": reserve.penalty(problem).scaled(-1.0),
    }


def _periods(problem: Problem, reserve: Reserve) -> Iterator[OnePeriod]:
    farm, probability = problem.case.each(Farm)[0], problem.tree.probability
    wind, prices = farm.uncertain_injection(problem), _prices(problem, reserve).values()
    energy_price = problem.paths(problem.case.day_ahead.price).mean(probability)
    reserve_price = problem.paths(reserve.price).mean(probability)
    for t in range(problem.calendar.periods):
        rates = np.array([wind.weights(probability * price.table[price.row, t]) for price in prices])
        totals = (max(reserve.min_total_mw or 0.0, 0.0), farm.capacity_mw)
        yield OnePeriod(wind.table[:, t], rates, energy_price[t], reserve_price[t], totals)


def formulate(m: Formulation, reserve: Reserve, offer: Quantity) -> None:
    """Between knots everything is linear, so the constraints need only hold at them."""
    farm, placed = m.problem.case.each(Farm)[0], knots(m.problem, reserve)
    grid = placed.grid
    most: dict[str, Floats] = {"held": grid.knots}
    rule = {
        name: m.variable(
            f"rule_{name}_mw",
            Stage.GATE,
            0.0,
            most.get(name, farm.capacity_mw),
            shape=grid.knots.shape,
            where=grid.used,
        )
        for name in _RULES
    }
    wind = m.variable("rule_wind_mw", Stage.GATE, grid.knots, grid.knots, shape=grid.knots.shape)
    imbalance = wind - rule["held"] - m.sold
    m.require("rule_balance", grid.only_used(imbalance - rule["surplus"] + rule["shortfall"]) == 0.0)
    m.energy.imbalance = rule["surplus"], rule["shortfall"]
    m.require("rule_unheld", grid.only_used(offer - rule["held"] - rule["unheld"]) <= 0.0)
    for name, price in _prices(m.problem, reserve).items():
        if reserve.expectation == "midpoint":
            m.earn(price, (placed.mass * rule[name]).sum_of_rows())
        else:
            m.earn(price, grid.interpolate(rule[name], m.known(farm.uncertain_injection(m.problem))))


def settle(ledger: Ledger, reserve: Reserve, offer: Floats) -> None:
    """Check the rule's decisions at each scenario's wind, and book them."""
    farm, placed = ledger.problem.case.each(Farm)[0], knots(ledger.problem, reserve)
    wind = ledger.of(farm)["output_mw"]
    rule = {}
    for name in _RULES:
        table = ledger.table(f"rule_{name}_mw")
        ledger.require(f"the rule's {name} ≥ 0", -table)
        columns = [np.interp(wind[:, t], x, table[: len(x), t]) for t, x in enumerate(placed.grid.by_period)]
        rule[name] = np.stack(columns, axis=1)
    ledger.require("held ≤ wind", ledger.record("held_mw", rule["held"]) - wind)
    ledger.require("unheld ≥ offer − held", offer - rule["held"] - rule["unheld"])
    ledger.inject(-rule["held"], farm.bus, farm)
    ledger.energy.imbalance = rule["surplus"], rule["shortfall"]
    ledger.earn((ledger.value(reserve.price) - ledger.value(reserve.shortfall_price)) * rule["unheld"])
    if reserve.expectation == "midpoint":
        for name, price in _prices(ledger.problem, reserve).items():
            error = np.sum(placed.mass * ledger.table(f"rule_{name}_mw"), axis=0) - rule[name]
            ledger.approximation_error = (
                ledger.approximation_error + ledger.value(price) * error * ledger.period_hours
            )


def held_on_measured(problem: Problem, wind_mw: Floats) -> Floats:
    """Interpolate the rule; beyond its knots, keep the end knot's share of the wind."""
    held = np.zeros_like(wind_mw)
    for t in range(problem.calendar.periods):
        points, first = np.unique(problem.state.taken["reserve.rule_wind_mw"][:, t], return_index=True)
        nearest = np.clip(wind_mw[:, t], points[0], points[-1])
        scale = np.divide(wind_mw[:, t], nearest, out=np.zeros_like(nearest), where=nearest > 0)
        held[:, t] = scale * np.interp(nearest, points, problem.state.taken["reserve.rule_held_mw"][first, t])
    return np.clip(held, 0.0, wind_mw)
