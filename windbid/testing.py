"""Try a user's part on random small cases."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from windbid.errors import AuditError, InfeasibleError, InputError, WindbidError
from windbid.models.audit import audit, settle
from windbid.models.case.loading import from_document, prepare
from windbid.models.case.schema import Schema
from windbid.models.formulation.families import Decision
from windbid.models.formulation.model import Formulation, build
from windbid.models.ledger import DecisionValues
from windbid.models.part import Asset, Named, Part
from windbid.models.problem import Problem
from windbid.runners.simulation.simulator import operate
from windbid.runners.solution import Solution, SolveOptions
from windbid.runners.solve import solve_problem
from windbid.runners.solvers.choice import solve_program
from windbid.runners.solvers.matrix import compile_program
from windbid.uncertainty.factor import Factor

Table = Mapping[str, Any]


def check_part(
    kind: type[Part] | Part,
    table: Table | Callable[[np.random.Generator], Table] | None = None,
    *,
    others: Table | None = None,
    periods: int = 4,
    cases: int = 8,
    seed: int = 0,
) -> None:
    """Raise AuditError unless a part's model and audit agree, it sees no later data, and hedging solves it.

    Give a part, or its class and its `table` of keys, or a function that draws a table. Each case has a 10 MW
    wind farm `farm` and a battery `store`, and any `others` tables. The table may name the series `spot`
    (a price, revealed at day_ahead), `wind` (0 to 10, at delivery) and `late` (a price, at settlement).
    """
    if isinstance(kind, Part):
        table = kind.model_dump(exclude_unset=True, by_alias=True, warnings=False)
        kind = type(kind)
    if cases < 1:
        raise ValueError(f"cases is {cases}, but must be at least 1")
    solved, refusal = 0, None
    for number in range(cases):
        rng = np.random.default_rng([seed, number])
        own = dict(table(rng) if callable(table) else table or {})
        tables = {kind.KIND: [{"name": "tried"} | own] if issubclass(kind, Named) else own}
        document = _market(number, periods) | dict(others or {}) | tables
        problem = prepare(from_document(document, Schema(added=(kind,))), _factors(rng, periods))
        try:
            _check(problem, next(part for part in problem.case.parts() if type(part) is kind), rng)
            solved += 1
        except InfeasibleError as error:
            refusal = error
        except WindbidError as error:
            raise AuditError(
                f"{kind.__name__} fails case {number + 1} of seed {seed}, with {own}: {error}"
            ) from None
    if not solved:
        raise AuditError(f"{kind.__name__} made every case infeasible, so nothing was checked: {refusal}")


def _market(number: int, periods: int) -> dict[str, Any]:
    """The first eight hold every mix of period length, offer and risk."""
    return {
        "delivery": {"periods": periods, "period_minutes": (30, 60)[number % 2]},
        "wind": [{"name": "farm", "capacity_mw": 10, "output": "wind"}],
        "battery": [{"name": "store", "power_mw": 2, "energy_mwh": 4, "initial_mwh": 2}],
        "day_ahead": {"price": "spot", "offer": ("quantity", "curve")[number // 2 % 2]},
        "balancing": {"surplus_ratio": 0.7, "shortfall_ratio": 1.4},
        "risk": {"weight": 0.5 * (number // 4 % 2), "confidence": 0.7},
    }


def _factors(rng: np.random.Generator, periods: int) -> list[Factor]:
    ranges = {"day_ahead": ("spot", -20, 100), "delivery": ("wind", 0, 10), "settlement": ("late", 0, 100)}
    return [
        Factor(name, when, ("1", "2"), rng.dirichlet([4, 4]), {name: rng.uniform(low, high, (2, periods))})
        for when, (name, low, high) in ranges.items()
    ]


def _check(problem: Problem, part: Part, rng: np.random.Generator) -> None:
    m = build(problem)
    own = {
        name.removeprefix(f"{part.label}."): x
        for name, x in m.decisions.items()
        if name.startswith(f"{part.label}.")
    }
    for decision in own.values():
        if not np.isfinite([decision.lower, decision.upper]).all():
            raise AuditError(f"{decision.name} needs finite bounds, since the optimum is proven from them")
    exact = solve_problem(problem, SolveOptions("ef", gap=1e-7))
    recorded = settle(problem, exact.decisions, m.subtree.scenarios).of(part)
    audited = [each for name, each in own.items() if each.reported and name in recorded and len(each.used)]
    slack = 1e-5 * problem.size_mw * problem.typical_price
    _hold_books(m, part, audited, rng, slack)
    _hold_bounds(exact, audited)
    _hide_later_data(problem, part, rng, slack)
    if problem.case.spanning_parts():
        return
    hedged = solve_problem(problem, SolveOptions("ph", gap=0.01, bundle_size=1))
    if not (hedged.objective - slack <= exact.bound and exact.objective <= hedged.bound + slack):
        raise AuditError(
            f"the extensive form earns {exact.objective:.6g}, but hedging puts the optimum between "
            f"{hedged.objective:.6g} and {hedged.bound:.6g}. Take facts of the whole tree from `m.problem`, "
            "since `m.known` sees only the scenarios that are being built"
        )


def _hide_later_data(problem: Problem, part: Part, rng: np.random.Generator, slack: float) -> None:
    """Run a day again with other weather and late prices in its second half. The first must not change."""
    # A store or CVaR would force a run period by period, and so hide a part that looks ahead.
    alone = problem.case.with_tables(lambda x: None if x.label == "battery.store" and x is not part else x)
    day = replace(problem, case=alone.risk_neutral())
    try:
        gate = solve_problem(day, SolveOptions("ef"))
    except (InputError, InfeasibleError):
        # The part needs the store.
        day, gate = problem, solve_problem(problem, SolveOptions("ef"))
    half, earned = day.calendar.periods // 2, []
    actual = {name: factor.series[name][0] for name, factor in day.tree.factor_of.items()}
    spoiled = {
        name: np.append(actual[name][:half], rng.random() * actual[name][half:]) for name in ("wind", "late")
    }
    for values in (actual, actual | spoiled):
        try:
            run = operate(day, gate.decisions, values)
        except InfeasibleError:
            return
        earned.append(sum(run.settlement.expected_by_period.values(), np.zeros(day.calendar.periods))[:half])
    if (changed := np.flatnonzero(np.abs(earned[0] - earned[1]) > slack)).size:
        raise AuditError(
            f"what it earns in period {changed[0] + 1} depends on the weather or prices after period {half}, "
            "which a backtest must not know yet. Let each period's bounds and cash use only the values so far"
        )


def _hold_books(
    m: Formulation, part: Part, audited: list[Decision], rng: np.random.Generator, slack: float
) -> None:
    """An optimum may leave the part idle, so also audit solutions in which its decisions are pushed about."""
    program = compile_program(m)
    push = np.zeros(len(program.cost))
    for each in audited:
        push[each.used] = rng.normal(0, 10 * np.abs(program.cost).max(), len(each.used))
    for sign in (1, -1):
        x = solve_program(replace(program, cost=program.cost + sign * push), 1e-9).x
        if x is None:
            raise AuditError("the solver found no solution to a case that it had solved with other costs")
        decisions, claimed = program.decisions(x), program.profit(float(program.cost @ x) + program.offset)
        settled = audit(m.problem, decisions).objective
        if abs(settled - claimed) > slack + 1e-5 * abs(claimed):
            raise AuditError(
                f"for the same decisions `formulate` books {claimed:.9g}, and `settle` {settled:.9g}"
            )
        if isinstance(part, Asset):
            power = settle(m.problem, decisions, m.subtree.scenarios).injected.get(part.label, 0.0)
            least, most = part.power_range_mw(m.problem)
            if (beyond := np.maximum(least - power, power - most).max()) > m.problem.tolerance_mw:
                raise AuditError(f"its injection can lie {beyond:.3g} MW outside its `power_range_mw`")


def _hold_bounds(solution: Solution, audited: list[Decision]) -> None:
    """The audit must notice a decision beyond the bounds that `formulate` gave it."""
    for each in audited:
        for side, values in (("below its lower", each.lower - 1), ("above its upper", each.upper + 1)):
            try:
                audit(solution.problem, {**solution.decisions, each.name: DecisionValues(each.stage, values)})
            except AuditError:
                continue
            raise AuditError(f"`settle` accepts {each.name} {side} bound; check that with `ledger.within`")
