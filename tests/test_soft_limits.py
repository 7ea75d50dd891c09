"""Once something is sold there are always bids, which miss the soft limits by as little as possible."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from test_properties import PERIODS, as_problem, portfolio, seeded, seeds, some_parts

import windbid
from windbid.errors import InfeasibleError, InputError
from windbid.extend import Constraint, register_part
from windbid.models.case import registry
from windbid.models.case.loading import load_case, prepare
from windbid.models.day.state import State, Trade
from windbid.models.markets.clearing import awarded_trades, cleared_trades, standing
from windbid.models.soft_limits import MissedLimit, SoftLimit, merged
from windbid.runners.simulation.simulator import operate

from portfolios import document, factor, offers, path, problem, solve, solved
from support import ROOT

FAULTS = ROOT / "tests" / "faults"
STORE = {"power_mw": 4, "energy_mwh": 8, "initial_mwh": 4}
DEAR = {"surplus_price": 0, "shortfall_price": 200}
UP = {"direction": "up", "price": 10, "unheld_price": 5}


def missed(settlement):
    return {x.limit: approx(dict(zip(x.periods, x.amounts, strict=True))) for x in settlement.missed_limits}


def fault(name, auction=None, **overrides):
    trades = auction and FAULTS / name / "trades.csv"
    keys = {f"battery.main.{key}": value for key, value in overrides.items()}
    return windbid.solve(FAULTS / name, auction=auction, trades=trades, overrides=keys)


def later(sold, *factors, limit_mw=99, **tables):
    """An auction at 50, after these volumes were sold day-ahead at 50."""
    auction = {"name": "ida", "closes": "D-1 22:00", "price": 50, "limit_mw": limit_mw}
    case = load_case(document([50] * len(sold), auction=auction, **tables))
    trades = tuple(Trade(t + 1, "day_ahead", mw, 50.0) for t, mw in enumerate(sold))
    return prepare(case, factors, state=State("ida", trades=trades))


def test_an_oversold_plant_buys_back_although_its_battery_is_too_low_for_its_reserve():
    result = fault("no-bids-reserve", "ida3", initial_mwh=0.9)
    assert missed(result.solution.settlement) == {"reserve_product.fcr.awarded_mw": {11: 0.4}}
    assert result.bids.volume_mw.mean() == approx(-10, abs=0.5)


def test_reserve_of_a_battery_that_is_out_loses_its_pay_and_is_charged():
    result = fault("no-bids-reserve", "ida3", available_mw=0)
    assert offers(result, "ida3") == [-10] * 12
    whole = dict.fromkeys(range(11, 25), 4)
    assert missed(result.solution.settlement) == {"reserve_product.fcr.awarded_mw": whole}
    assert result.objective == result.bound == approx(24 * 1000 - 2 * 1500 - 12 * 550 - 14 * 4 * 30)


def test_a_battery_just_short_of_its_award_leaves_the_farm_its_bids(tmp_path):
    result = fault("low-battery-no-bids")
    assert missed(result.solution.settlement) == {"reserve_product.up.awarded_mw": {1: 0.25}}
    assert result.objective == approx(3 * 40 * 50 - 50 * (5 / 0.95 - 5) + 150 - 0.25 * 30)
    result.write(tmp_path, report=False)
    assert windbid.load_result(tmp_path).solution.settlement.missed_limits[0].amount == approx(0.25)


def test_deliberate_limit_within_the_day():
    assert offers(fault("ida3-crash", "ida3"), "ida3") == [1] * 12


def test_cvar_reaches_what_is_sold_after_an_outage():
    result = fault("risk-after-outage", "ida")
    assert (offers(result, "ida"), result.objective) == ([-15], approx(-1350))


def test_final_level_is_hard_before_a_sale_and_missed_least_after_it():
    store = STORE | {"final_mwh": 8, "available_mw": [1, 2]}
    with pytest.raises(InputError, match="out of reach"):
        problem([50, 50], battery=store)
    result = solved(later([0, 0], battery=store))
    assert missed(result.solution.settlement) == {"battery.a.final_mwh": {2: 1}}
    assert result.objective == result.bound == approx(-150)


def test_a_limit_that_can_be_kept_is_kept_at_any_cost():
    dear = {"surplus_price": 0, "shortfall_price": 1e4}
    result = solved(later([0], battery=STORE | {"final_mwh": 6}, balancing=dear, limit_mw=0))
    assert (missed(result.solution.settlement), result.objective) == ({}, approx(-2e4))


def test_cycles_that_are_used_up_give_way_to_a_sale_that_must_be_delivered():
    store = STORE | {"final_mwh": 0, "max_cycles": 0.125}
    result = solved(later([3, 0], battery=store, limit_mw=0.5))
    assert missed(result.solution.settlement) == {"battery.a.max_cycles": {2: 1.5}}
    assert offers(result, "ida") == [-0.5, 0]


def test_cycles_drawn_earlier_in_the_day_count_against_the_rest():
    day = problem([90, 10, 80, 10], battery=STORE | {"max_cycles": 0.75, "discharge_efficiency": 0.5})
    battery, columns = (
        day.case.battery[0],
        {"stored_mwh": np.zeros((1, 4)), "discharge_mw": np.full((1, 4), 2.0)},
    )
    assert [battery.end_state(day, columns, n).get("max_cycles") for n in (1, 2, 4)] == [0.25, 0, None]
    # Each MW for an hour draws 2 MWh, so 6 MWh allow 3 MW in all.
    sold = operate(day, solved(day).solution.decisions, {}).decisions["battery.a.discharge_mw"].values
    assert sold[0].tolist() == approx([2, 0, 1, 0])


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_deliberate_limit_is_missed_only_in_the_scenarios_that_force_it(method):
    # It has sold 9, can buy back 1, and expects 5. The forecast error of the low wind allows 3 more.
    wind, farm = factor("delivery", [0.25, 0.75], wind=[2, 6]), {"capacity_mw": 10, "output": "wind"}
    day = later([9], wind, wind=farm, balancing=DEAR | {"deliberate_limit_mw": 2.5}, limit_mw=1)
    result = solved(day, method, 1e-6, bundle_size=1)
    (miss,) = result.solution.settlement.missed_limits
    assert miss == MissedLimit("balancing.deliberate_limit_mw", "MW", (1,), approx((0.5,)), 0.25, approx(0.5))
    assert (result.status, result.bound) == ("optimal", approx(result.objective))
    assert result.objective == approx(450 - 50 - 200 * 3)


def test_reserve_comes_before_the_final_level():
    result = solve(
        [50], battery=STORE | {"final_mwh": 7}, reserve_product=UP | {"direction": "down", "awarded_mw": 3}
    )
    assert missed(result.solution.settlement) == {"battery.a.final_mwh": {1: 2}}


@pytest.mark.parametrize(
    ("keys", "tables", "unheld"),
    [
        ({"endurance_hours": 4}, {}, 1),
        ({}, {"grid": {"export_mw": 0, "import_mw": 0.5}}, 1.5),
        ({"awarded_mw": 9}, {}, 1),
    ],
)
def test_an_award_that_cannot_be_held(keys, tables, unheld):
    result = solve([50], battery=STORE, reserve_product=UP | {"awarded_mw": 2} | keys, **tables)
    assert missed(result.solution.settlement) == {"reserve_product.a.awarded_mw": {1: unheld}}


def test_no_new_offer_is_made_at_the_cost_of_an_award():
    products = [UP | {"name": "old", "awarded_mw": 9}, UP | {"name": "new", "price": 900}]
    assert offers(solve([50], battery=STORE, reserve_product=products), "new") == [0]


def test_physical_limits_stay_hard():
    tables = {"wind": {"capacity_mw": 9, "output": 9, "curtailable": False}, "grid": {"export_mw": 6}}
    with pytest.raises(InfeasibleError, match=r"grid\.export_mw"):
        solved(later([0, 0], battery=STORE, balancing=DEAR, **tables))


def test_an_outage_stops_a_committed_unit():
    unit = {"min_mw": 2, "max_mw": 5, "cost": [0, 10, 0], "min_up_hours": 3, "start_cost": 7}
    day = later([5, 5, 5], thermal=unit | {"available_mw": [5, 0, 5]}, balancing=DEAR)
    result = solved(day.at(taken={"thermal.a.on": np.ones((1, 3))}))
    assert (path(result, "thermal.a.output_mw"), result.objective) == ([5, 0, 5], approx(400 - 14))


def test_a_users_part_has_soft_limits_too(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    limit = SoftLimit("least_mw")

    @register_part
    class Offtake(Constraint):
        KIND = "offtake"
        least_mw: float

        def formulate(self, m):
            m.require_if_possible("least", m.plant_injection() >= self.least_mw, limit)

        def settle(self, ledger):
            ledger.require_if_possible(limit, self.least_mw - ledger.plant_injection())

    tables = {"wind": {"capacity_mw": 9, "output": [9, 2]}}
    sold = later([0, 0], **tables)
    case = load_case(sold.case, {"offtake.least_mw": 3})
    assert missed(solved(replace(sold, case=case)).solution.settlement) == {"offtake.least_mw": {2: 1}}
    with pytest.raises(InfeasibleError, match=r"offtake\.least_mw"):
        windbid.solve(case)


def test_records_of_separate_scenarios_merge():
    one, other = (
        MissedLimit("k", "MW", (1, 2), (1, 4), 0.25, 4),
        MissedLimit("k", "MW", (2, 5), (3, 6), 0.5, 6),
    )
    assert merged([one, other]) == (MissedLimit("k", "MW", (1, 2, 5), (1, 4, 6), 0.75, 6),)


def after_trouble(seed, parts):
    """The second auction of a random plant, after outages, and with its battery empty or full."""
    case, factors = portfolio(seed, parts)
    rng = np.random.default_rng([seed, 1])
    case["auction"] = [
        {"name": "ida", "closes": "D-1 22:00", "price": rng.uniform(-10, 90, PERIODS).tolist()}
    ]
    case["auction"][0] |= [{}, {"limit_mw": 1}, {"hours": ["01:00", "03:00"]}, {"offer": "curve"}][
        rng.integers(4)
    ]
    if rng.random() < 0.5:
        case["balancing"]["deliberate_limit_mw"] = rng.uniform(0, 2)
    for battery in case.get("battery", ()):
        battery |= {"final_mwh": battery["initial_mwh"], "max_cycles": 1}
    first = as_problem(case, factors)
    decisions = solved(first, gap=0.01).solution.decisions
    trades = (
        *cleared_trades(first, decisions, factors[0].series["spot"][0]),
        *awarded_trades(first, decisions),
    )
    for kind in sorted({"wind", "solar", "battery", "thermal"} & case.keys()):
        if rng.random() < 0.4:
            case[kind][0]["available_mw"] = rng.choice([0, 0.5, 9], PERIODS).tolist()
    for battery in case.get("battery", ()):
        battery |= {
            "initial_mwh": rng.choice([0, battery["energy_mwh"]]),
            "max_cycles": rng.choice([0.0, 1.0]),
        }
    return prepare(
        load_case(case), factors, state=State("ida", trades=trades, taken=standing(first, decisions))
    )


@seeded
@given(seeds, some_parts)
def test_any_plant_has_audited_bids_after_any_trouble(seed, parts):
    result = solved(after_trouble(seed, parts | {"battery"}), gap=1e-6)
    assert (result.status, result.bound) == ("optimal", approx(result.objective, rel=1e-5, abs=1e-3))
