"""The grid connection, outages, subsidies and trading costs, each on a case that can be solved by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.errors import InputError
from windbid.models.markets.clearing import cleared_mw
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import SolveOptions

from portfolios import factor, offers, path, problem, solve, solved
from support import ROOT

FARM = {"capacity_mw": 10, "output": 10}
STORE = {"power_mw": 4, "energy_mwh": 4, "initial_mwh": 0}
UNIT = {"min_mw": 3, "max_mw": 8, "cost": [0, 20, 0]}
DEAR = {"surplus_price": -100, "shortfall_price": 500}


def test_connection_limits_the_meter_and_not_just_the_sale():
    paid_anyway = {"surplus_price": 49, "shortfall_price": 60}
    result = solve([50, 50], wind=FARM, solar=FARM, balancing=paid_anyway, grid={"export_mw": [6, 15]})
    assert path(result, "grid.net_mw") == [6, 15]
    assert result.objective == approx(50 * 21)


def test_nothing_is_offered_beyond_the_connection_though_a_contract_adds_to_it():
    cheap_shortfall = {"surplus_price": 0, "shortfall_price": 10}
    bought = {"blocks": [{"price": 1, "max_mw": 2}]}
    tables = {"wind": FARM, "balancing": cheap_shortfall, "fixed_contract": bought}
    assert offers(solve([50], grid={"export_mw": 6}, **tables)) == [8]
    session = solve([50], grid={"export_mw": 6}, intraday={"price": 70}, **tables)
    assert session.objective == approx(70 * 8 - 2)


def test_a_scheduled_batterys_plan_is_cut_to_the_connection_too():
    full = STORE | {"initial_mwh": 4, "final_mwh": 0, "dispatch": "scheduled"}
    balancing = {"surplus_price": 0, "shortfall_price": 10}
    assert offers(solve([50], wind=FARM, battery=full, balancing=balancing, grid={"export_mw": 12})) == [12]


def test_import_limit_and_fees():
    grid = {"import_mw": 3, "import_fee": 5, "export_fee": 2}
    assert solve([10, 50], battery=STORE, grid=grid).objective == approx(3 * (50 - 2 - 10 - 5))
    # What the battery takes from the farm never passes the meter.
    both = solve([10, 50], battery=STORE, wind=FARM | {"output": [4, 0]}, grid=grid)
    assert both.objective == approx(4 * 48)


def test_network_limits_the_offer_to_what_its_mesh_can_carry():
    ends = {("a", "g"): [4, 2], ("a", "b"): 99, ("b", "g"): 99}
    lines = [{"from": a, "to": b, "reactance": 1, "limit_mw": mw} for (a, b), mw in ends.items()]
    tables = {"wind": FARM | {"bus": "a"}, "balancing": {"surplus_price": 0, "shortfall_price": 10}}
    # Two thirds take the direct line.
    assert offers(solve([50, 50], network={"grid_bus": "g", "lines": lines}, **tables)) == [6, 3]


def test_outages():
    cheap_shortfall = {"surplus_price": 0, "shortfall_price": 10}
    for kind in ("wind", "solar"):
        farm = {kind: FARM | {"available_mw": [4, 99], "curtailable": False}}
        assert offers(solve([50, 50], balancing=cheap_shortfall, **farm)) == [4, 10]
    unit = solve([50, 50, 50], thermal=UNIT | {"available_mw": [2, 5, 99]})
    assert (path(unit, "thermal.a.on"), offers(unit)) == ([0, 1, 1], [0, 5, 8])
    assert offers(solve([10, 50, 40], battery=STORE | {"available_mw": [3, 1, 9]})) == [-3, 1, 2]
    young = {"initial_mw": 8, "initial_hours": 1, "min_up_hours": 9, "available_mw": [8, 0, 8]}
    assert offers(solve([5, 5, 5], thermal=UNIT | young)) == [3, 0, 0]
    for dispatch in ("real_time", "scheduled"):
        store = STORE | {"available_mw": [3, 0, 9], "dispatch": dispatch}
        assert offers(solve([10, 50, 40], battery=store)) == [-3, 0, 3]


def test_limits_by_period():
    assert offers(solve([50, -5], wind=FARM, day_ahead={"max_mw": [7, 9], "min_mw": [0, 2]})) == [7, 2]
    session = solve([50, 50], wind=FARM, intraday={"price": 60, "limit_mw": [1, 3]})
    assert path(session, "intraday.trade_mw") == [1, 3]
    store = STORE | {"max_mwh": [3, 4, 4], "min_mwh": [0, 1, 0]}
    assert offers(solve([10, 50, 40], battery=store)) == [-3, 2, 1]


def test_self_discharge_follows_the_length_of_a_period():
    result = solve([10, 50], minutes=30, battery=STORE | {"self_discharge_per_hour": 0.19})
    assert offers(result) == [-4, 4 * 0.9]


def test_final_value_replaces_the_final_level():
    half = STORE | {"initial_mwh": 2, "min_mwh": 1}
    assert solve([50], battery=half | {"final_value": 30}).objective == approx(1 * (50 - 30))
    assert solve([10], minutes=15, battery=half | {"final_value": 30}).objective == approx(1 * (30 - 10))
    assert solve([50], battery=half | {"final_value": 30, "final_mwh": 2}).objective == approx(0)


def test_battery_below_its_minimum_warns_and_charges_at_once():
    low = {"power_mw": 1, "energy_mwh": 1, "initial_mwh": 0.1, "min_mwh": 0.2, "final_mwh": 0.2}
    result = solve([10, 50], battery=low)
    assert result.objective == approx(31)
    assert "below min_mwh" in result.summary["warnings"][0]
    slow = solve([90, 80, 70, 1], battery=STORE | {"power_mw": 1, "min_mwh": 2.5})
    assert offers(slow) == [-1, -1, -0.5, 0]


@pytest.mark.parametrize(
    ("support", "earned"),
    [
        ({"premium": 20}, [10, 50, 10, 0, 50]),
        ({"premium": 20, "negative_hours": 0}, [0, 50, 0, 0, 50]),
        ({"premium": 20, "negative_hours": 1}, [10, 50, 0, 0, 50]),
        ({"premium": 20, "negative_hours": 1.1}, [10, 50, 10, 0, 50]),
        ({"strike": 25}, [25] * 5),
        ({"strike": 25, "negative_hours": 1}, [25, 25, 0, 0, 25]),
    ],
)
def test_support(support, earned):
    result = solve([-10, 30, -10, -40, 30], minutes=30, wind=FARM | {"support": support})
    assert result.profit_by_period["profit"].tolist() == approx([10 * 0.5 * each for each in earned])


@pytest.mark.parametrize("points", [{}, {"points": [30, 60]}])
@pytest.mark.parametrize(
    ("support", "lowest"),
    [
        ({"premium": 20}, -20),
        ({"premium": 20, "negative_hours": 2}, -20),
        ({"premium": 20, "negative_hours": 0}, 0),
        ({"premium": -3}, 3),
        ({"strike": 50, "negative_hours": 1}, 0),
        ({"strike": 50}, -np.inf),
    ],
)
def test_curve_stops_at_the_farms_own_break_even_price(support, lowest, points):
    spot = factor("day_ahead", spot=[30, 60])
    farms = {"wind": FARM | {"output": 6, "support": support}, "solar": FARM | {"output": 2}}
    result = solve("spot", spot, day_ahead={"offer": "curve"} | points, balancing=DEAR, **farms).solution
    assert result.objective > 0
    for price in (-500, -20.01, -20, -0.01, 0, 2.99, 3, 30, 60):
        cleared = cleared_mw(result.problem, result.decisions, np.array([price]))
        assert cleared == approx([6 * (price >= lowest) + 2 * (price >= 0)], abs=1e-6), price


def test_fees_are_paid_both_ways():
    assert solve([10, 50], battery=STORE, day_ahead={"fee": 3}).objective == approx(4 * (40 - 6))
    session = solve([50, 50], wind=FARM, intraday={"price": [52, 55], "fee": 3})
    assert session.objective == approx(10 * 50 + 10 * 52)


def test_impact_holds_the_volume_back():
    def best(market, **tables):
        result = solve([40], minutes=30, wind=FARM, **tables)
        return approx(result.objective, rel=1e-6), approx(result.dispatch[market][0], abs=0.01)

    # (40 − 4 V) V is highest at V = 5.
    assert best("day_ahead.sold_mw", day_ahead={"impact": 4}) == (100 / 2, 5)
    assert best("intraday.trade_mw", intraday={"price": 46, "impact": 1}) == ((400 + 9) / 2, 3)
    single = {"surplus_price": 48, "shortfall_price": 48, "impact": 2}
    assert best("balancing.imbalance_mw", balancing=single) == ((400 + 8) / 2, 2)


def test_a_day_hands_its_state_on():
    unit = UNIT | {"initial_mw": 4, "initial_hours": 2}
    result = solve([50, 5, 50, 60], battery=STORE | {"initial_mwh": 1}, thermal=unit)
    store, engine = result.solution.problem.case.assets()

    def state(part, periods):
        return part.end_state(result.solution.problem, result.schedule.own(part), periods)

    assert state(store, 2) == approx({"initial_mwh": 4, "final_mwh": 1})
    states = [tuple(state(engine, periods).values()) for periods in (1, 2, 4)]
    assert states == [approx((8, 3)), (0, 1), approx((8, 2))]


def test_a_first_release_result_that_ignored_the_lines_opens_with_a_warning():
    result = windbid.load_result(ROOT / "tests" / "fixtures" / "beyond-the-lines-1")
    assert result.objective == approx(1360)
    assert "than the lines can carry" in result.summary["warnings"][-1]


def test_a_checkpoint_whose_bids_ignored_the_lines_resumes(tmp_path):
    line = {"grid_bus": "g", "lines": [{"from": "s", "to": "g", "reactance": 1, "limit_mw": 6}]}
    tables = {"wind": FARM | {"bus": "s", "output": "wind"}, "reserve": {"price": 20, "shortfall_price": 100}}
    now = problem(100, factor("delivery", wind=[9, 10]), network=line, balancing=DEAR, **tables)
    options = {"checkpoint": tmp_path / "saved.npz", "bundle_size": 1}
    assert solved(replace(now, lines_limit_bids=False), "ph", 1e-3, **options).objective > 650
    assert (tmp_path / "saved.npz").exists()
    resumed = solved(now, "ph", 1e-3, resume=True, **options)
    assert (resumed.status, resumed.objective) == ("optimal", approx(600, rel=1e-3))


def test_the_hybrid_example_backtests_and_its_farms_stop_at_their_own_prices(tmp_path):
    small = {"delivery.period_minutes": 60, "uncertainty.*.keep": 1, "wind.farm.support": {"premium": 20}}
    day = run_day(windbid.load_case(windbid.example("hybrid", tmp_path), small), SolveOptions())["strategies"]
    periods = pd.DataFrame(day["curtailed_forecast"]["periods"])
    wind_only, neither = (periods[periods["price"].between(*ends)] for ends in ((-20, -0.01), (-99, -20.01)))
    assert wind_only["sold_mw"].min() > 5 and wind_only["curtailed_mw"].min() > 5
    assert neither["sold_mw"].max() <= 0
    assert day["stochastic"]["totals"]["profit"] > 0.9 * day["perfect_foresight"]["totals"]["profit"]


FAULTS = {
    "forced output": (
        {"wind": FARM | {"curtailable": False}, "grid": {"export_mw": 6}},
        "grid.export_mw: is 6",
    ),
    "negative impact": ({"wind": FARM, "day_ahead": {"impact": -1}}, "day_ahead.impact: is -1"),
    "negative fee": ({"wind": FARM, "grid": {"import_fee": -1}}, "grid.import_fee: -1 is below 0"),
    "guessed key": ({"wind": FARM | {"connection_mw": 5}}, r"\[grid\], with export_mw"),
    "guessed top key": ({"wind": FARM, "connection_mw": 5}, r"\[grid\], with export_mw"),
    "guessed grid key": ({"wind": FARM, "grid": {"limit_mw": 5}}, r"\[grid\], with export_mw"),
    "guessed subsidy": ({"wind": FARM | {"premium": 5}}, "support = { premium"),
    "uncertain outage": ({"wind": FARM | {"available_mw": "up"}}, "certain at the gate"),
    "two subsidies": ({"wind": FARM | {"support": {"premium": 1, "strike": 2}}}, "either `premium` or"),
    "crossed levels": ({"battery": STORE | {"min_mwh": [0, 3], "max_mwh": 2}}, "max_mwh = 2 in period 2"),
    "leaking": (
        {"battery": STORE | {"initial_mwh": 4, "available_mw": 0, "self_discharge_per_hour": 0.1}},
        "final_mwh: 4 .* out of reach",
    ),
    "crossed limits": ({"wind": FARM, "day_ahead": {"min_mw": [0, 5], "max_mw": 4}}, "in period 2"),
}


@pytest.mark.parametrize(("tables", "words"), FAULTS.values(), ids=FAULTS)
def test_fault_names_its_cause(tables, words):
    with pytest.raises(InputError, match=words):
        problem([50, 50], **tables)


def test_a_limit_on_the_sale_alone_points_to_the_grid():
    assert "[grid]" in problem([50], wind=FARM, balancing=DEAR, day_ahead={"max_mw": 6}).notes[0]


@pytest.mark.parametrize(
    ("tables", "support", "lowest"),
    [
        ({"grid": {"export_fee": 5}}, None, 5),
        ({"grid": {"export_fee": 5}, "day_ahead": {"fee": 1}}, {"premium": 2}, 4),
        ({"grid": {"export_fee": 5}}, {"premium": 20}, -15),
        ({"grid": {"export_fee": 5}}, {"premium": 20, "negative_hours": 0}, 0),
        ({"site": {"export_fee": 7}, "grid": {"export_fee": 5}}, None, 7),
    ],
)
def test_a_curve_sells_from_the_price_that_covers_its_fees(tables, support, lowest):
    farm = {"capacity_mw": 10, "output": 10, "support": support, "site": "a" if "site" in tables else None}
    market = tables.get("day_ahead", {}) | {"offer": "curve"}
    bids = solve(
        "spot", factor("day_ahead", spot=[30, 60]), solar=farm, **tables | {"day_ahead": market}
    ).bids
    assert bids[["price", "volume_mw"]].to_numpy()[:2].tolist() == [approx([lowest - 0.01, 0]), [lowest, 10]]
