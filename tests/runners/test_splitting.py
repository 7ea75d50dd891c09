"""What splitting a tree needs: no constraint across scenarios, and models that need only their own."""

import pickle
import tracemalloc

import numpy as np
import pytest

import windbid
from windbid.api.loading import load_problem
from windbid.extend import Constraint, ExpectationLimit, RiskMeasure, Stage
from windbid.models.case.loading import load_case, prepare
from windbid.models.formulation.model import build
from windbid.models.formulation.separability import joint_constraints
from windbid.runners.decomposition import portion
from windbid.runners.decomposition.excerpt import excerpt, excerpts_agree

from portfolios import LARGE, SMALL, document, factor, problem, solved
from support import CASES

BATTERY = {"power_mw": 4, "energy_mwh": 4, "initial_mwh": 0}


def with_part(part, **tables):
    """A battery under two prices, in which it earns 40 and 400."""

    class Extended(windbid.Case):
        own: part | None = None

    case = document("spot", periods=2, battery=BATTERY, day_ahead={"offer": "curve"}, **tables) | {"own": {}}
    return prepare(
        load_case(Extended.model_validate(case)), [factor("day_ahead", spot=[[20, 30], [10, 110]])]
    )


def mean_of(m, quantity):
    weights = np.bincount(m.subtree.node[quantity.stage], m.subtree.probability)
    return (weights[:, None] * quantity).sum_of_rows()


class MeanDischarge(Constraint):
    KIND = "own"

    def formulate(self, m):
        m.require("limit", mean_of(m, m["battery.a.discharge_mw"].total()) <= 2.0)

    def settle(self, ledger):
        pass


class MeanSale(MeanDischarge):
    """Its row holds only the gate's columns, so only their weights give it away."""

    def formulate(self, m):
        m.require("limit", mean_of(m, m.sold[:, [1]]) <= 2.0)


class Declared(ExpectationLimit):
    KIND = "own"

    def formulate(self, m):
        m.require("limit", m.expectation(m["battery.a.discharge_mw"].total()) <= 2.0)

    def check(self, outcomes):
        pass


class WorstCase(RiskMeasure):
    KIND = "own"

    def term(self, m, profit):
        worst = m.money("worst", Stage.GATE)
        m.require("worst", worst <= profit)
        return worst

    def value(self, profit, probability):
        return profit.min()


@pytest.mark.parametrize("part", [MeanDischarge, MeanSale, Declared])
def test_a_limit_on_an_expectation_is_refused_by_hedging_and_handed_over_by_benders(part, caplog):
    day = with_part(part)
    with pytest.raises(windbid.InputError, match=r"`own(\.limit)?` ties scenarios together"):
        solved(day, "ph")
    result = solved(day, "benders")
    assert (result.objective, result.bound) == pytest.approx((200, 200))
    assert "handed to the extensive form, since `own" in caplog.text


@pytest.mark.parametrize("method", ["ph", "benders"])
def test_a_risk_term_with_a_row_for_each_scenario_is_split(method):
    result = solved(with_part(WorstCase), method, 1e-4)
    assert (result.summary["method"], result.objective) == (method, pytest.approx(220 + 40, rel=1e-4))


@pytest.mark.parametrize("name", [*SMALL, *LARGE])
def test_built_in_parts_split_and_need_no_other_scenarios(name):
    day = load_problem(CASES / name)
    assert joint_constraints(day) == []
    assert excerpts_agree(
        day, day.tree.under(Stage.DELIVERY, [day.tree.node_count(Stage.DELIVERY) - 1]).scenarios
    )


def test_a_part_that_reads_the_whole_tree_itself_gets_all_of_it(monkeypatch):
    class Peeking(MeanDischarge):
        def formulate(self, m):
            cap = m.problem.tree.factors[0].series["spot"].mean() / 100
            m.require("limit", m["battery.a.discharge_mw"] <= cap)

    monkeypatch.setattr(portion, "_FEWEST_NODES_TO_CUT", 0)
    halves = [np.array([0]), np.array([1])]
    sent = [
        len(portion.Portions(with_part(part), halves, 2)[1].problem.tree) for part in (WorstCase, Peeking)
    ]
    assert sent == [1, 2]


def test_a_bundle_costs_the_same_to_send_and_to_build_in_any_tree():
    def costs(days):
        paths = np.random.default_rng(0).uniform(1, 9, (days, 24))
        tables = {
            "wind": {"capacity_mw": 10, "output": "wind", "available_mw": 8},
            "customer": {"demand": "wind", "quota": [{"price": 40, "share": 1}]},
            "balancing": {"surplus_price": 0, "shortfall_price": "dear"},
        }
        day = problem(50, factor("delivery", wind=paths, dear=60 + paths), **tables)
        ten = day.tree.subtree(np.arange(10))
        build(day, ten)
        tracemalloc.start()
        build(day, ten).objective()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, len(pickle.dumps(excerpt(day, ten.scenarios)))])

    assert (costs(20_000) < 1.2 * costs(100)).all()
