"""A day that is taken for certain, and planned without imbalance."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InfeasibleError
from windbid.models.markets.balancing import Balancing
from windbid.models.markets.bidding import Bidding
from windbid.models.part import Part
from windbid.models.problem import Problem
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.tree import Tree

Plan = TypeVar("Plan")

# Times the highest price: dear enough that imbalance is planned only where nothing else will do.
_LAST_RESORT = 100.0


def certain_tree(tree: Tree, values: Mapping[str, Floats]) -> Tree:
    """One scenario, with the given path for each of the tree's series."""
    return Tree(
        Factor(
            each.name, each.revealed, ("1",), np.ones(1), {key: values[key][None, :] for key in each.series}
        )
        for each in tree.factors
    )


def expected_values(problem: Problem) -> dict[str, Floats]:
    return {name: problem.paths(name).mean(problem.tree.probability) for name in problem.tree.factor_of}


def filled(actual: Mapping[str, Floats], expected: Mapping[str, Floats]) -> dict[str, Floats]:
    """Where an auction trades nothing it has no price, and a series may have no history."""
    given = {name: actual.get(name, mean) for name, mean in expected.items()}
    return {name: np.where(np.isnan(path), expected[name], path) for name, path in given.items()}


def with_tables(problem: Problem, **tables: Any) -> Problem:
    return replace(problem, case=problem.case.model_copy(update=tables))


def as_certain(problem: Problem, values: Mapping[str, Floats]) -> Problem:
    """It bids quantities, and bets on no later price."""

    def plain(part: Part) -> Part:
        return (
            part.model_copy(update={"offer": "quantity", "points": None})
            if isinstance(part, Bidding)
            else part
        )

    case = problem.case.with_tables(plain).risk_neutral()
    return with_tables(
        replace(problem, case=case, tree=certain_tree(problem.tree, values)),
        balancing=case.balancing and case.balancing.model_copy(update={"deliberate_limit_mw": None}),
        intraday=None,
    )


def in_balance(
    problem: Problem, plan: Callable[[Problem], Plan], first_choice: Problem | None = None
) -> Plan:
    """Plan with no imbalance or, where limits on the offer force some, with the least."""
    try:
        return plan(replace(with_tables(first_choice or problem, balancing=None), is_strict=True))
    except InfeasibleError:
        highest = float(np.abs(problem.paths(problem.market.price).table).max())
        penalty = _LAST_RESORT * max(highest, problem.typical_price)
        dear = problem.case.balancing and Balancing(surplus_price=-penalty, shortfall_price=penalty)
        return plan(with_tables(problem, balancing=dear))
