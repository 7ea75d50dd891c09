"""One day, on a history so regular that its results can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.errors import MissingDataError
from windbid.models.case.loading import load_case
from windbid.runners.backtest.day import backtest_faults, run_day
from windbid.runners.solution import SolveOptions

HOURS = pd.date_range("2025-01-01", "2025-01-11", freq="h", tz="UTC", inclusive="left")
DAY = "2025-01-10"
BATTERY = {"name": "b", "power_mw": 2, "energy_mwh": 6, "initial_mwh": 3, "charge_efficiency": 0.9}


def history():
    """The forecast is 5 MW, and the wind 4, 6 or 7. A shortfall costs 30 a MWh and a surplus 10."""
    wind = np.array([4.0, 6.0, 7.0])[HOURS.day % 3]
    return pd.DataFrame({"spot": 50.0, "down": 40.0, "up": 80.0, "wind": wind, "forecast": 5.0}, HOURS)


def run(data, overrides=None):
    def column(name, **keys):
        return {"file": data, "column": name, **keys}

    spreads = {name: column(name, relative_to="spot") for name in ("down", "up")}
    case = {
        "delivery": {"day": DAY, "timezone": "UTC"},
        "day_ahead": {"price": "spot", "offer": "curve"},
        "balancing": {"surplus_price": "down", "shortfall_price": "up"},
        "wind": [{"name": "w", "capacity_mw": 10, "output": "wind"}],
        "uncertainty": {
            "price": {"revealed": "day_ahead", "samples": 2, "series": {"spot": column("spot")}},
            "wind": {
                "revealed": "delivery",
                "samples": 3,
                "series": {"wind": column("wind", forecast="forecast")},
            },
            "imbalance": {"revealed": "settlement", "samples": 2, "series": spreads},
        },
    }
    methods = {"uncertainty.*.method": "past_days", "uncertainty.wind.method": "forecast_errors"}
    return run_day(load_case(case, methods | (overrides or {})), SolveOptions())["strategies"]


def test_each_strategy_earns_what_a_hand_calculation_gives():
    data = history()
    data.loc[DAY, ["spot", "down", "up", "wind"]] = 60, 45, 100, 4.5
    data.loc[f"{DAY} 03:00", ["spot", "down", "up"]] = -20, -30, -20
    stochastic, forecast, curtailed, perfect = (accounts["totals"] for accounts in run(data).values())
    # The best offer is the 10 / (10 + 30) quantile, 4 MW; at the negative price it is nothing.
    assert stochastic["profit"] == pytest.approx(23 * (4 * 60 + 0.5 * 45))
    assert stochastic["imbalance_cost"] == pytest.approx(23 * 0.5 * 15)
    assert stochastic["curtailed_mwh"] == pytest.approx(4.5)
    assert stochastic["expected_profit"] == pytest.approx(24 * (4 * 50 + (0 + 2 + 3) / 3 * 40))
    assert forecast["profit"] == pytest.approx(23 * (5 * 60 - 0.5 * 100) + 5 * -20 + 0.5 * 20)
    assert (forecast["sold_mwh"], forecast["shortfall_mwh"]) == pytest.approx((120, 12))
    assert curtailed["profit"] == pytest.approx(23 * (5 * 60 - 0.5 * 100))
    assert (curtailed["sold_mwh"], curtailed["curtailed_mwh"]) == pytest.approx((115, 4.5))
    assert (perfect["profit"], perfect["imbalance_cost"]) == pytest.approx((23 * 4.5 * 60, 0))


def test_the_point_forecast_is_bid_whole_even_where_prices_were_negative():
    data = history()
    data[["spot", "down", "up"]] -= 60
    assert run(data)["point_forecast"]["periods"]["sold_mw"] == pytest.approx([5] * 24)


def test_the_curtailed_forecast_stops_only_farms_that_can_be_curtailed():
    data = history()
    data.loc[f"{DAY} 03:00", "spot"] = -20
    farms = [
        {"name": "w", "capacity_mw": 10, "output": "wind"},
        {"name": "firm", "capacity_mw": 10, "output": "wind", "curtailable": False},
        {"name": "known", "capacity_mw": 10, "output": 1},
    ]
    periods = run(data, {"wind": farms})["curtailed_forecast"]["periods"]
    assert periods["sold_mw"][2:5] == pytest.approx([11, 5, 11])
    assert periods["curtailed_mw"][2:5] == pytest.approx([0, 7, 0])


def test_a_cap_on_the_offer_leaves_perfect_foresight_the_least_imbalance():
    accounts = run(history(), {"day_ahead.max_mw": 3, "wind.w.curtailable": False})
    assert accounts["perfect_foresight"]["totals"]["profit"] == pytest.approx(24 * (3 * 50 + 3 * 40))


@pytest.fixture(scope="module")
def rough():
    data, noise = history(), np.random.default_rng(1).random((4, len(HOURS)))
    data["spot"] += 30 * noise[0]
    data["down"], data["up"] = data["spot"] - 20 * noise[1], data["spot"] + 40 * noise[2]
    data["wind"] += 4 * noise[3] - 2
    return data


def periods(data, overrides, name):
    accounts = run(data, overrides)
    return np.array([accounts[strategy]["periods"][name] for strategy in ("stochastic", "point_forecast")])


def test_bids_ignore_all_that_was_published_after_the_gate(rough):
    spoiled = rough.copy()
    spoiled.loc["2025-01-09 12:00":, ["wind", "down", "up"]] = 0.5, -500, 900
    quantity = {"day_ahead.offer": "quantity", "battery": [BATTERY | {"dispatch": "scheduled"}]}
    honest = periods(rough, quantity, "sold_mw")
    spoiled.loc[DAY, "spot"] = 300
    assert (periods(spoiled, quantity, "sold_mw") == honest).all()
    spoiled.loc["2025-01-08", "wind"] = 0.5
    assert (periods(spoiled, quantity, "sold_mw") != honest).any()


@pytest.mark.parametrize("case", [{"battery": [BATTERY]}, {"uncertainty.imbalance.revealed": "delivery"}])
def test_dispatch_knows_neither_later_wind_nor_the_imbalance_price(rough, case):
    spoiled = rough.copy()
    spoiled.loc[DAY, ["down", "up"]] = -500, -400
    spoiled.loc[f"{DAY} 12:00" :, "wind"] = 0
    honest, other = (periods(data, case, "imbalance_mw") for data in (rough, spoiled))
    assert (other[:, :12] == honest[:, :12]).all()
    assert (other[:, 12:] != honest[:, 12:]).any()


def test_a_battery_hands_over_what_it_began_with_and_forfeits_more():
    data = history()
    data.loc[f"{DAY} 23:00", ["spot", "down", "up"]] = -100
    perfect = run(data, {"battery": [BATTERY | {"min_mwh": 3, "dispatch": "scheduled"}]})["perfect_foresight"]
    assert perfect["totals"]["forfeited_mwh"] == pytest.approx(2 * 0.9)
    assert perfect["totals"]["profit"] == pytest.approx(23 * 6 * 50 + 2 * 100)


def test_a_unit_that_ends_the_day_off_pays_for_the_start_that_the_next_day_assumes():
    unit = {"name": "t", "min_mw": 1, "max_mw": 2, "cost": [0, 200, 0], "start_cost": 70, "initial_mw": 1}
    perfect = run(history(), {"thermal": [unit]})["perfect_foresight"]["totals"]
    assert (perfect["handover_cost"], perfect["profit"]) == pytest.approx((70, 24 * 6 * 50 - 70))


def test_a_day_without_measurements_is_missing_data():
    data = history()
    data.loc[DAY, "wind"] = np.nan
    with pytest.raises(MissingDataError, match="`wind` has no value"):
        run(data)


@pytest.mark.parametrize("name", ["reserve", "portfolio"])
def test_examples_with_reserve_contracts_and_units_can_be_backtested(name, tmp_path):
    case = load_case(windbid.example(name, tmp_path))
    case = load_case(
        case, {f"uncertainty.{factor}.keep": 1 + (factor == "wind") for factor in case.uncertainty}
    )
    assert not list(backtest_faults(case))
    accounts = run_day(case, SolveOptions(gap=0.01))["strategies"]
    assert accounts["perfect_foresight"]["periods"]["imbalance_mw"] == pytest.approx([0] * 24, abs=1e-4)
    assert any(accounts["stochastic"]["periods"]["imbalance_mw"])
