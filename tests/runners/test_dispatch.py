"""The dispatch: conditioning, the value function against the look-ahead, and the `dispatch` call."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.models.answers import Store
from windbid.models.day.simple_plant import is_simple
from windbid.reports.terminal import describe_result
from windbid.runners.backtest.day import prepare_day
from windbid.runners.dispatch.by_value import ByValue
from windbid.runners.dispatch.look_ahead import LookAhead
from windbid.runners.dispatch.persistence import Persistence
from windbid.runners.dispatch.value_function import ValueFunction
from windbid.runners.simulation.simulator import Simulator
from windbid.runners.solution import SolveOptions
from windbid.runners.solve import solve_problem

from portfolios import document, factor, solve
from support import CASES, run_windbid
from trading_days import DAY, case, history, spoiled

BRANCHING = CASES.parent / "faults" / "branching"
ONE_AUCTION = {"auction": [], "uncertainty.ida2": None, "uncertainty.ida3": None}


def lasting_paths(correlation, count=2000, periods=12):
    noise = np.random.default_rng(0).standard_normal((count, periods))
    for t in range(1, periods):
        noise[:, t] = correlation * noise[:, t - 1] + np.sqrt(1 - correlation**2) * noise[:, t]
    return noise


def test_a_surprise_fades_as_the_samples_say():
    paths = 10 + 2 * lasting_paths(0.8)
    fit = Persistence(paths)
    assert fit.correlation == approx(0.8, abs=0.02)
    mean = fit.conditioned(paths, fit.scores(paths), 3, 13.0).mean(axis=0)
    assert mean[4:8] == approx(10 + 3 * 0.8 ** np.arange(1, 5), abs=0.2)


def test_the_value_function_of_a_certain_day_is_its_optimum():
    prices = [20.0, 80, 10, 60, 35, 90]
    battery = {"power_mw": 1, "energy_mwh": 1.5, "initial_mwh": 0.5, "charge_efficiency": 0.8, "wear_cost": 2}
    best = solve(prices, battery=battery)
    store = best.solution.problem.case.battery[0].storage(best.solution.problem)
    assert isinstance(store, Store)
    powers = np.tile([-1.0, 0, 1], (6, 1, 1))
    payoffs = powers * np.reshape(prices, (6, 1, 1)) - np.where(powers > 0, 2 * powers, -1.6 * powers)
    assert ValueFunction(store, 1.0, powers, payoffs, 1e4, level_count=301).at_start == approx(
        best.objective, rel=1e-6
    )


def test_operated_profit_nears_the_best_that_any_dispatch_can_earn_and_stays_below_it(tmp_path):
    best = json.loads((BRANCHING / "expected.json").read_text())["period_by_period"]
    result = windbid.solve(BRANCHING, tmp_path)
    assert 0.996 * best <= result.operated_profit <= best < result.expected_profit
    assert result.summary["operated_profit_error"] == 0
    assert windbid.load_result(tmp_path).operated_profit == result.operated_profit
    rolled = [windbid.rolling(BRANCHING, gate=result, scenario=k + 1).realised_profit for k in range(16)]
    assert np.mean(rolled) == approx(result.operated_profit)


def test_a_slow_plant_has_operated_profit_only_when_asked():
    slow = {"battery.main.max_cycles": 9}
    best = json.loads((BRANCHING / "expected.json").read_text())["period_by_period"]
    assert 0.99 * best <= windbid.solve(BRANCHING, overrides=slow, operated_days=16).operated_profit <= best
    day = case(history(), ONE_AUCTION | {"battery.b.max_cycles": 9})
    result = windbid.solve(day)
    assert result.summary["operated_profit"] is None
    assert "assumes foresight" in describe_result(result)


def test_compare_gives_what_the_dispatch_earns_unless_it_is_given_foresight():
    real, bound = (windbid.compare(BRANCHING, samples=0, foresight=x) for x in (False, True))
    together, alone = windbid.solve(BRANCHING), [{"battery": []}, {"wind": []}]
    apart = sum(windbid.solve(BRANCHING, overrides=keys).objective for keys in alone)
    assert real.summary["gain"] == approx(together.operated_profit - apart, abs=0.5)
    assert bound.summary["gain"] == approx(together.expected_profit - apart, abs=0.5)
    assert "upper bounds" in str(bound) and "period by period" in str(real)


FCR = {"name": "fcr", "direction": "both", "price": 30, "max_mw": 0.5, "endurance_hours": 1, "assets": ["b"]}
PLANTS = {
    "connection": {"grid": {"export_mw": 6, "import_mw": 0.5, "import_fee": 5, "export_fee": 1}},
    "reserve": {
        "reserve_product": [FCR],
        "grid": {"export_mw": 7},
        "battery.b.self_discharge_per_hour": 0.01,
    },
    "limit": {"balancing.deliberate_limit_mw": 0.5, "balancing.fee": 2, "wind.w.support": {"strike": 70}},
}


@pytest.mark.parametrize("name", PLANTS)
def test_where_the_weather_is_certain_the_value_function_earns_what_the_model_does(name):
    data = history()
    data["wind"] = data["forecast"]
    data[["spot", "down", "up"]] -= 25
    day = prepare_day(case(data, ONE_AUCTION | PLANTS[name]), SolveOptions())
    [problem], profits = day.auctions, {}
    bids = solve_problem(problem, SolveOptions())
    means = {name: problem.paths(name).mean(problem.tree.probability) for name in problem.tree.factor_of}
    for by_model in (False, True):
        simulator = Simulator(means, knows_imbalance_price=False, by_model=by_model)
        simulator.clear(problem, bids.decisions)
        settlement = simulator.finish().settlement
        profits[type(simulator.dispatcher())] = settlement.expected_profit - settlement.penalty
    assert profits[ByValue] == approx(profits[LookAhead], rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"battery.b.max_cycles": 1},
        {"battery.b.ramp_mw_per_hour": 1},
        {"grid": {"peak_fee": 9}},
        {"risk.weight": 1},
    ],
)
def test_what_the_value_function_cannot_hold_is_left_to_the_look_ahead(keys):
    assert is_simple(windbid.check(case(history(), ONE_AUCTION)).problem)
    assert not is_simple(windbid.check(case(history(), ONE_AUCTION | keys)).problem)


@pytest.mark.parametrize("by_model", [False, True])
def test_a_battery_saves_its_energy_when_a_calm_is_likely_to_last(by_model):
    """A shortfall costs 70 now and 150 later. In half the scenarios it is calm throughout."""
    wind = factor("delivery", wind=[[0, 0], [2, 2]])
    battery = {"power_mw": 1, "energy_mwh": 1, "initial_mwh": 1, "final_mwh": 0}
    plant = {
        "wind": {"capacity_mw": 2, "output": "wind"},
        "battery": battery,
        "day_ahead": {"min_mw": 1, "max_mw": 1},
    }
    gate = solve([50, 50], wind, balancing={"surplus_price": [30, 0], "shortfall_price": [100, 150]}, **plant)
    for first, discharge in ((0.0, [0, 1]), (2.0, [1, 0])):
        day = Simulator({"wind": np.full(2, first)}, by_model=by_model)
        day.clear(gate.solution.problem, gate.solution.decisions)
        assert day.finish().decisions["battery.a.discharge_mw"].values[0] == approx(discharge)


def sold(*volumes):
    return pd.DataFrame(
        {"period": range(1, len(volumes) + 1), "market": "day_ahead", "volume_mw": volumes, "price": 50}
    )


def lone(**battery):
    keys = {"power_mw": 2, "energy_mwh": 4, "initial_mwh": 1, "final_mwh": 0} | battery
    return document(
        [50] * 4, battery=keys, balancing={"surplus_price": 20, "shortfall_price": [80, 80, 70, 90]}
    )


@pytest.mark.parametrize("battery", [{}, {"max_cycles": 9}])
@pytest.mark.parametrize(
    ("meter", "setpoints", "value"),
    [
        (None, [-1, 2], 70),
        ({"a_mw": [-1, -1]}, [1, 2], 70),
        ({"net_mw": [-1, -1]}, [1, 2], 70),
        ({"a_mw": [0, 0], "a_mwh": [1, 2.5]}, [0.5, 2], 70),
        ({"a_mw": [0, 0.5], "a_mwh": [2, None]}, [-0.5, 2], 70),
    ],
)
def test_levels_come_from_the_meter_and_energy_has_the_value_of_its_best_use(
    battery, meter, setpoints, value
):
    readings = meter and pd.DataFrame({"period": [1, 2], **meter})
    table = windbid.dispatch(lone(**battery), trades=sold(0, 0, 2, 2), at="02:30", meter=readings).setpoints
    assert table["period"].tolist() == [3, 4]
    assert table["setpoint_mw"].tolist() == approx(setpoints, abs=1e-5)
    assert table["energy_value"][0] == approx(value, abs=0.01)


def meter_of(data):
    power = np.sin(np.arange(24.0))
    columns = {"b_mw": power, "b_mwh": 3 - power.cumsum(), "w_mw": data.loc[DAY, "wind"].to_numpy()}
    return pd.DataFrame({"time_utc": data.loc[DAY].index, **columns})


@pytest.mark.parametrize("keys", [{}, {"battery.b.max_cycles": 4}])
def test_nothing_from_after_the_time_changes_a_dispatch(keys):
    def setpoints(data, meter):
        return windbid.dispatch(case(data, keys), trades=sold(*[5] * 24), at="11:00", meter=meter).setpoints

    data = history()
    honest, other = setpoints(data, meter_of(data)), meter_of(data)
    other.iloc[11:, 1:] = 0.5
    assert setpoints(spoiled(data, f"{DAY} 11:00Z"), other).equals(honest)
    assert setpoints(data[: f"{DAY} 23:00"], meter_of(data)[:11]).equals(honest)
    other.iloc[10, 1:] = 0.5
    assert not setpoints(data, other).equals(honest)
    assert not setpoints(spoiled(data, f"{DAY} 07:00Z", ["morning"]), meter_of(data)).equals(honest)


def test_measured_wind_moves_the_plan():
    def planned_mw(measured):
        meter = pd.DataFrame({"period": [1, 2], "farm_mw": measured})
        table = windbid.dispatch(BRANCHING, trades=sold(30, 30, 30, 30), at="02:00", meter=meter).setpoints
        return table.query("asset == 'wind.farm'")["setpoint_mw"].iloc[0]

    assert planned_mw([23, 16]) < 25 < 35 < planned_mw([37, 44])


@pytest.mark.parametrize(
    ("at", "period"),
    [("2025-10-26T02:30+02:00", 3), ("2025-10-26T01:30Z", 4), ("23:59", 25), ("2025-10-25 23:55", 1)],
)
def test_a_time_is_local_unless_it_has_an_offset(at, period):
    keys = {"delivery": {"day": "2025-10-26", "timezone": "Europe/Oslo"}, "day_ahead.price": 50}
    keys |= {"balancing.shortfall_price": 80}
    assert windbid.dispatch(lone(), trades=sold(0), at=at, overrides=keys).period == period
    for wrong, why in (
        ("02:30", "show it twice"),
        ("2025-10-27T01:00", "set delivery.day"),
        ("soon", "must be a time"),
    ):
        with pytest.raises(windbid.InputError, match=why):
            windbid.dispatch(lone(), trades=sold(0), at=wrong, overrides=keys)


def test_the_command_says_what_to_do_now(tmp_path):
    sold(30, 30, 30, 30).to_csv(tmp_path / "trades.csv", index=False)
    done = run_windbid(
        "dispatch", BRANCHING, "--trades", "trades.csv", "--at", "01:00", "--out", "now", cwd=tmp_path
    )
    assert done.returncode == 0 and "do this in period 2" in done.stdout
    assert "battery.main has no meter readings" in done.stderr
    header = (tmp_path / "now" / "setpoints.csv").read_text().splitlines()[0]
    assert header.startswith("period,time_utc,asset,setpoint_mw,stored_mwh,energy_value")


@pytest.mark.parametrize("is_series", [False, True])
@pytest.mark.parametrize(("negative", "output_mw"), [(4, 0), (3, 5)])
def test_negative_hours_that_are_over_count_towards_losing_support(negative, output_mw, is_series, tmp_path):
    prices = [9] * (4 - negative) + [-5] * negative + [9, 9]
    farm = {"capacity_mw": 5, "output": 5, "support": {"premium": 18, "negative_hours": 4}}
    plant = document(prices, wind=farm, balancing={"surplus_price": prices, "shortfall_price": 99})
    plant["auction"] = [{"name": "late", "closes": "D 01:30", "price": prices}]
    if is_series:
        rows = pd.DataFrame({"scenario": "a", "period": range(1, 7), "spot": prices})
        rows.to_csv(tmp_path / "spot.csv", index=False)
        plant["day_ahead"]["price"] = "spot"
        plant["uncertainty"] = {"price": {"revealed": "day_ahead", "file": str(tmp_path / "spot.csv")}}
    trades = sold(*[0] * 6).assign(price=prices)
    assert windbid.dispatch(plant, trades=trades, at="02:00").now["wind.a"] == approx(output_mw)
    bids = windbid.solve(
        plant, tmp_path / "out", auction="late", trades=trades, from_time="02:00", report=False
    )
    expected = approx(2 * 13 * output_mw + 2 * 27 * 5)
    assert (bids.objective, windbid.load_result(tmp_path / "out").objective) == (expected, expected)


def test_levels_without_power_readings_use_up_the_cycles():
    plant = lone(initial_mwh=4, max_cycles=0.75) | {"wind": [{"name": "w", "capacity_mw": 1, "output": 0}]}
    meter = pd.DataFrame({"period": [1, 2], "a_mwh": [None, 2]})
    table = windbid.dispatch(plant, trades=sold(1, 1, 2, 2), at="02:00", meter=meter).setpoints
    assert table.query("asset == 'battery.a'")["setpoint_mw"].sum() == approx(1)


@pytest.mark.parametrize("column", ["works_mw", "a_mw", "net_mw"])
def test_a_sites_peak_so_far_need_not_be_paid_again(column):
    plant = lone(initial_mwh=0, site="works") | {"site": [{"name": "works", "peak_fee": 1e4}]}
    meter = pd.DataFrame({"period": [1, 2], column: [-1.5, 0], "a_mwh": [1.5, 1.5]})
    assert windbid.dispatch(plant, trades=sold(-1.5, 0, -2, 2), at="02:00", meter=meter).now == {
        "battery.a": approx(-0.5)
    }


def test_a_unit_is_not_read_out_of_an_assets_name():
    plant, meter = lone(name="parkwall"), pd.DataFrame({"period": [1, 2], "parkwall_mw": [-1, -1]})
    now = windbid.dispatch(plant, trades=sold(0, 0, 2, 2), at="02:00", meter=meter).now
    assert now == {"battery.parkwall": approx(1, abs=1e-5)}


def test_a_later_auction_is_operated_when_price_and_wind_share_a_factor():
    plant = case(history()).document()
    factors = plant["uncertainty"]
    factors["price"] |= {
        "series": factors["price"]["series"] | factors.pop("wind")["series"],
        "method": "arima",
    }
    result = windbid.solve(plant, auction="ida2", trades=sold(*[5] * 24), operated_days=2, gap=0.01)
    assert np.isfinite(result.operated_profit)


def test_a_table_without_rows_is_read_as_none(tmp_path):
    """A plant without energy bids leaves such a bids.csv for its next dispatch."""
    (empty := tmp_path / "trades.csv").write_text("period,market,volume_mw,price\n")
    first, second = (
        windbid.dispatch(lone(), tmp_path / "now", trades=empty, at="02:00").now for _ in range(2)
    )
    assert first == second != {}
