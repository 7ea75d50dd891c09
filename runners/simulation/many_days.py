"""One gate's decisions run period by period through many days."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import InfeasibleError
from windbid.models.audit import audit
from windbid.models.day.simple_plant import is_simple
from windbid.models.ledger import Decisions, DecisionValues
from windbid.models.problem import Problem
from windbid.runners.dispatch.by_value import Valuation, ValuedDays
from windbid.runners.simulation.actuals import measured_series
from windbid.runners.simulation.simulator import Simulator
from windbid.uncertainty.stages import Stage

Days = Mapping[str, Floats]
"""Every series of a problem, as days × periods."""


def scenario_days(problem: Problem, scenarios: Indices) -> Days:
    """Those of its own scenarios."""
    return {name: problem.paths(name).at(scenarios) for name in problem.tree.factor_of}


def cleared_day(problem: Problem, gate: Decisions, day: Mapping[str, Floats]) -> Simulator:
    """The day once the bids have cleared at its prices. Contracts are delivered as they were agreed."""
    simulator = Simulator(day, knows_imbalance_price=False, state=problem.state)
    simulator.clear(problem, gate, late=measured_series(problem.case))
    simulator.keep_agreements()
    return simulator


def operated_profits(problem: Problem, gate: Decisions, days: Days, count: int) -> Floats:
    """Each of the `count` days' audited profit; NaN where the bids cannot be met."""
    profits, late = np.full(count, np.nan), measured_series(problem.case)
    stage_of = {name: late.get(name, factor.stage) for name, factor in problem.tree.factor_of.items()}

    def alike(rows: Indices, stage: Stage) -> Iterator[Indices]:
        groups: dict[bytes, list[int]] = {}
        for row in rows.tolist():
            known = b"".join(days[name][row].tobytes() for name in stage_of if stage_of[name] <= stage)
            groups.setdefault(known, []).append(row)
        return map(np.array, groups.values())

    def of(rows: Indices | int) -> dict[str, Floats]:
        return {name: days[name][rows] for name in stage_of}

    for same_prices in alike(np.arange(count), Stage.INTRADAY):
        weathers = list(alike(same_prices, Stage.DELIVERY))
        try:
            day = cleared_day(problem, gate, of(int(same_prices[0])))
            delivery = day.at_delivery()
        except InfeasibleError:
            continue
        by_model = weathers
        if is_simple(delivery):
            firsts = np.array([rows[0] for rows in weathers])
            seen = {name: days[name][firsts] for name in day.outlook.series(Stage.DELIVERY)}
            run = ValuedDays(Valuation(delivery, day.outlook), seen)
            holds = run.run_from(0, run.plant.store.initial_mwh)
            by_model = [rows for rows, held in zip(weathers, holds, strict=True) if not held]
            if holds.any():
                rows = np.concatenate([weathers[k] for k in np.flatnonzero(holds)])
                own = np.repeat(np.flatnonzero(holds), [len(weathers[k]) for k in np.flatnonzero(holds)])
                made = {name: values[own] for name, values in run.decisions().items()}
                profits[rows] = _settled(day, made, of(rows))
        for rows in by_model:
            try:
                day = cleared_day(problem, gate, of(int(rows[0])))
                day.deliver(problem.calendar.periods)
            except InfeasibleError:
                continue
            profits[rows] = _settled(day, day.state.dispatched, of(rows))
    return profits


def _settled(day: Simulator, dispatched: Mapping[str, Floats], days: Days) -> Floats:
    """Days that share their auction's prices. A decision has one row for all of them, or one for each."""
    problem = replace(day.at_delivery(), tree=day.outlook.tree_of_days(days))
    made = {
        name: DecisionValues(Stage.DELIVERY if len(values) > 1 else Stage.GATE, values)
        for name, values in dispatched.items()
    }
    made |= {name: DecisionValues(Stage.GATE, values) for name, values in problem.state.taken.items()}
    return audit(problem, made).profit
