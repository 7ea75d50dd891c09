"""The manual's risk measures, against linear programmes that are written out here without windbid."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from windbid.errors import AuditError, InfeasibleError
from windbid.extend import check_part, register_part
from windbid.models.audit import audit
from windbid.models.case import registry
from windbid.models.case.loading import load_case, prepare
from windbid.models.day.state import State
from windbid.models.risk import ExpectationLimit, RiskMeasure
from windbid.models.soft_limits import SoftLimit
from windbid.models.values import NonNegative
from windbid.runners.simulation.simulator import operate
from windbid.uncertainty.stages import Stage

from portfolios import document, factor, offers, solved
from support import ROOT

MANUAL = (ROOT / "docs" / "risk.md").read_text(encoding="utf-8")
PERIODS, PRICES, WINDS = 3, 3, 4


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    known = [ExpectationLimit, RiskMeasure, Stage, register_part]
    names = {each.__name__: each for each in known} | {
        "np": np,
        "NonNegative": NonNegative,
        "__name__": __name__,
    }
    for source in re.findall(r"@register_part\n.*?\n\n\n", MANUAL, re.DOTALL):
        exec(source, names)
    return names


class Day:
    """A farm that cannot be curtailed and a lossless battery, with quantity bids and two imbalance prices."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.price, self.wind = rng.uniform(10, 90, (PRICES, PERIODS)), rng.uniform(0, 10, (WINDS, PERIODS))
        self.odds = rng.dirichlet(np.full(PRICES, 3)), rng.dirichlet(np.full(WINDS, 3))
        self.probability = np.outer(*self.odds).ravel()

    def problem(self, state=None, **tables):
        case = document(
            "spot",
            periods=PERIODS,
            wind={"capacity_mw": 10, "output": "wind", "curtailable": False},
            battery={"power_mw": 2, "energy_mwh": 3, "initial_mwh": 1},
            balancing={"surplus_ratio": 0.6, "shortfall_ratio": 1.3},
        )
        factors = [
            factor("day_ahead", self.odds[0], spot=self.price),
            factor("delivery", self.odds[1], wind=self.wind),
        ]
        return prepare(load_case(case | tables), factors, state=state)

    def optimum(self, weight=0.0, levels=(), allowed=()):
        """Columns: the bids, the worst profit, and each scenario's battery, imbalance and shortfalls."""
        width, count = 3 * PERIODS + len(levels), len(self.probability)
        unit = np.eye(PERIODS + 1 + count * width)
        bids, worst = unit[:PERIODS], unit[PERIODS]
        bounds = [(-2, 12)] * PERIODS + [(None, None)]
        gain, mean_below, at_most, equal = weight * worst, np.zeros((len(levels), len(unit))), [], []
        for s, p in enumerate(self.probability):
            price, wind = self.price[s // WINDS], self.wind[s % WINDS]
            own = unit[PERIODS + 1 + s * width :][:width]
            out, surplus, shortfall, below = np.split(own, [PERIODS, 2 * PERIODS, 3 * PERIODS])
            bounds += [(-2, 2)] * PERIODS + [(0, None)] * (width - PERIODS)
            profit, drawn = price @ (bids + 0.6 * surplus - 1.3 * shortfall), out.cumsum(axis=0)
            equal += zip(bids + surplus - shortfall - out, wind, strict=True)
            at_most += [
                *((x, 1) for x in drawn),
                *((-x, 2) for x in drawn),
                (drawn[-1], 0),
                (worst - profit, 0),
            ]
            at_most += [(-profit - x, -level) for x, level in zip(below, levels, strict=True)]
            gain, mean_below = gain + p * profit, mean_below + p * below
        at_most += zip(mean_below, allowed, strict=True)
        return -linprog(-gain, *zip(*at_most, strict=True), *zip(*equal, strict=True), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_case_matches_a_model_written_apart(seed):
    day = Day(seed)
    result = solved(day.problem(worst_case={"weight": 1.5}))
    assert result.objective == result.bound == approx(day.optimum(weight=1.5), rel=1e-8)
    assert result.expected_profit < day.optimum() - 0.1


@pytest.mark.parametrize("seed", range(4))
def test_dominance_matches_a_model_written_apart(seed):
    day = Day(seed)
    levels = solved(day.problem(risk={"weight": 3, "confidence": 0.8})).solution.settlement.profit - 1
    allowed = [day.probability @ np.maximum(level - levels, 0) for level in levels]
    benchmark = {"profits": levels.tolist(), "probabilities": day.probability.tolist()}
    limited = day.problem(dominance=benchmark)
    assert solved(limited).objective == approx(day.optimum(levels=levels, allowed=allowed), rel=1e-8)
    assert solved(limited).objective < day.optimum() - 0.1
    with pytest.raises(AuditError, match="dominance: profits is broken"):
        audit(limited, solved(day.problem()).solution.decisions)


def test_a_wrong_value_is_an_error(kinds, monkeypatch):
    check_part(kinds["WorstCase"], {"weight": 1}, cases=2)
    monkeypatch.setattr(kinds["WorstCase"], "value", lambda self, profit, probability: profit.max())
    with pytest.raises(AuditError, match="the solver claims"):
        solved(Day(0).problem(worst_case={"weight": 1}))


def test_a_day_that_is_run_is_not_held_against_a_limit_on_expectations():
    day = Day(0)
    limited = day.problem(dominance={"profits": [50], "probabilities": [1]})
    calm = {"spot": day.price[0], "wind": np.zeros(PERIODS)}
    assert operate(limited, solved(limited).solution.decisions, calm).settlement.expected_profit < 50


def test_a_limit_on_a_tally_and_a_soft_limit_on_money():
    floor = SoftLimit("least_profit", "money")

    @register_part
    class Means(ExpectationLimit):
        KIND = "means"
        max_mwh: float
        least_profit: float = 0

        def formulate(self, m):
            m.require("energy", m.expectation(m["wind.a.output_mw"].total()) <= self.max_mwh)
            m.require_if_possible("profit", m.expectation(m.profit_by_scenario()) >= self.least_profit, floor)

        def settle(self, ledger):
            ledger.tally("mwh", ledger.schedule["wind.a.output_mw"].sum(axis=1))

        def check(self, outcomes):
            outcomes.require("max_mwh", outcomes.probability @ outcomes.tally("mwh") - self.max_mwh, "MWh")
            outcomes.require_if_possible(floor, self.least_profit - outcomes.probability @ outcomes.profit)

    def day(state=None, **means):
        auction = {"name": "ida", "closes": "D-1 22:00", "price": "spot", "offer": "curve"}
        case = document(
            "spot", wind={"capacity_mw": 8, "output": 8}, day_ahead={"offer": "curve"}, auction=auction
        )
        return prepare(
            load_case(case | {"means": means}),
            [factor("day_ahead", [0.75, 0.25], spot=[20, 60])],
            state=state,
        )

    result = solved(day(max_mwh=5))
    assert result.objective == approx(0.25 * 8 * 60 + 0.75 * 4 * 20)
    assert offers(result).expected[-2:] == approx([4, 8])
    with pytest.raises(AuditError, match=r"means: max_mwh is broken by 0\.001"):
        audit(day(max_mwh=4.999), result.solution.decisions)
    with pytest.raises(InfeasibleError, match=r"means\.least_profit"):
        solved(day(max_mwh=5, least_profit=200))
    (miss,) = solved(day(State("ida"), max_mwh=5, least_profit=200)).solution.settlement.missed_limits
    assert (miss.limit, miss.unit, miss.amount) == ("means.least_profit", "money", approx(20))
