"""Settle decisions in every scenario and check every limit, with equations written apart from the model's."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from windbid.arrays import Floats, Indices
from windbid.errors import AuditError
from windbid.models.distribution import Distribution
from windbid.models.ledger import Decisions, Ledger
from windbid.models.problem import Problem
from windbid.models.risk import ExpectationLimit, conditional_value_at_risk
from windbid.models.soft_limits import MissedLimit, merged

# Bounds the audit's memory on large trees.
_CELLS_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False)
class Settlement:
    """What feasible decisions earn."""

    by_source: dict[str, Floats]
    """Each source's income in every scenario."""
    expected_by_period: dict[str, Floats]
    profit: Floats
    expected_profit: float
    profit_std: float
    cvar: float
    objective: float
    missed_limits: tuple[MissedLimit, ...] = ()
    """The soft limits that could not be kept."""
    penalty: float = 0.0
    """What the solver charged for missing them. It is no money, and no reported figure holds it."""


def settle(problem: Problem, decisions: Decisions, scenarios: Indices, *, check: bool = True) -> Ledger:
    """Settle some scenarios; raise AuditError if a limit is broken."""
    ledger = Ledger(problem, decisions, scenarios)
    for part in problem.parts():
        ledger.part, before = part, ledger.position
        part.settle(ledger)
        if ledger.position is not before:
            others = (mw for source, mw in ledger.traded.items() if source != part.label)
            ledger.traded[part.label] = ledger.position - sum(others, ledger.zero)
    _reject(ledger.violations if check else [])
    return ledger


def _reject(violations: Sequence[str]) -> None:
    if violations:
        raise AuditError("the audit rejects the decisions:\n  " + "\n  ".join(violations))


@dataclass(frozen=True, eq=False)
class Books:
    """The audit of some scenarios, so that ranks can share the work."""

    scenarios: Indices
    by_source: dict[str, Floats]
    weighted_by_period: dict[str, Floats]
    approximation_error: float
    missed_limits: tuple[MissedLimit, ...] = ()
    missed_weight: float = 0.0
    tallies: dict[str, Floats] = field(default_factory=dict)


def keep_books(problem: Problem, decisions: Decisions, scenarios: Indices) -> list[Books]:
    """Settle these scenarios a few at a time, and keep only the sums that `sum_up` needs."""
    books, step = [], max(1, _CELLS_AT_ONCE // problem.calendar.periods)
    for some in np.split(scenarios, np.arange(step, len(scenarios), step)):
        ledger, probability = settle(problem, decisions, some), problem.tree.probability[some]
        by_source = {source: cash.sum(axis=1) for source, cash in ledger.cash.items()}
        by_period = {source: probability @ cash for source, cash in ledger.cash.items()}
        error, missed = (
            probability @ ledger.approximation_error.sum(axis=1),
            probability @ ledger.missed_weight,
        )
        books.append(
            Books(
                some, by_source, by_period, float(error), ledger.missed_limits, float(missed), ledger.tallies
            )
        )
    return books


def audit(problem: Problem, decisions: Decisions) -> Settlement:
    """What the decisions earn in every scenario. Raises AuditError if they break a limit."""
    return sum_up(problem, keep_books(problem, decisions, np.arange(len(problem.tree))))


def sum_up(problem: Problem, books: Sequence[Books]) -> Settlement:
    """From books that hold every scenario once."""
    probability, risk = problem.tree.probability, problem.case.risk
    by_source: dict[str, Floats] = {}
    by_period: dict[str, Floats] = {}
    for each in books:
        for source, cash in each.by_source.items():
            by_source.setdefault(source, np.zeros(len(probability)))[each.scenarios] = cash
            by_period[source] = by_period.get(source, 0.0) + each.weighted_by_period[source]
    approximation_error = sum(each.approximation_error for each in books)
    profit = np.sum(list(by_source.values()), axis=0)
    expected = float(probability @ profit)
    cvar = conditional_value_at_risk(profit, probability, risk.confidence)
    whole = _check_expectations(problem, profit, books)
    missed_weight = whole.missed_weight + sum(each.missed_weight for each in books)
    penalty = missed_weight and missed_weight * problem.miss_price
    steering = 0.0 if problem.penalty_offset is None else problem.penalty_offset - penalty
    return Settlement(
        by_source=by_source,
        expected_by_period=by_period,
        profit=profit,
        expected_profit=expected,
        profit_std=float(np.sqrt(probability @ (profit - expected) ** 2)),
        cvar=cvar,
        objective=expected + approximation_error + problem.case.risk_terms(profit, probability) + steering,
        missed_limits=merged(chain(*(each.missed_limits for each in books), whole.missed_limits)),
        penalty=penalty,
    )


def _check_expectations(problem: Problem, profit: Floats, books: Sequence[Books]) -> Distribution:
    tallies: dict[str, Floats] = {}
    for each in books:
        for name, values in each.tallies.items():
            tallies.setdefault(name, np.zeros(len(profit)))[each.scenarios] = values
    whole = Distribution(problem, profit, tallies)
    for part in problem.parts():
        if isinstance(part, ExpectationLimit):
            whole.part = part
            part.check(whole)
    _reject(whole.violations)
    return whole


def confirm(problem: Problem, settlement: Settlement, claimed: float, bound: float) -> None:
    """The audited objective must lie between the solver's own figure and its bound.

    It may be above that figure, since an unfinished solve can leave slack that settling removes.
    """
    slack = 1e-6 * max(abs(claimed), problem.typical_price * problem.size_mw)
    if problem.penalty_offset is not None:
        slack += (
            1e-6 * settlement.penalty + problem.miss_price * problem.tolerance_mw * problem.calendar.periods
        )
    if not claimed - slack <= settlement.objective <= bound + slack:
        raise AuditError(
            f"the audit settles the decisions at {settlement.objective:.9g}, but the solver claims "
            f"{claimed:.9g} with a bound of {bound:.9g}"
        )
