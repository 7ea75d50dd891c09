"""What each asset adds, and why a bid departs from the forecast, on days that can be worked by hand."""

import re

import numpy as np
import pytest
from pytest import approx

import windbid
from windbid.reports.tables.reasons import Reasons
from windbid.reports.tables.worth import worth_by_name
from windbid.reports.terminal import describe_result

from portfolios import factor, solve
from support import CASES

FARM = {"capacity_mw": 10, "output": 6}
BATTERY = {"power_mw": 2, "energy_mwh": 2, "initial_mwh": 0, "wear_cost": 1}


def worth(result):
    return worth_by_name(result.schedule, result.solution.settlement)


def reasons(result):
    return Reasons(result.schedule, result.solution.settlement)


def test_a_battery_is_worth_its_spread_less_its_wear():
    result = solve([20, 80], wind=FARM, battery=BATTERY, day_ahead={"fee": 0.5})
    assert worth(result) == approx(
        {"wind: a": 600, "battery: a": 2 * 60 - 4, "day-ahead fees and price impact": -6}
    )


def test_a_battery_gets_for_nothing_what_would_have_been_curtailed():
    result = solve([80, 20], wind=FARM | {"output": [6, 1]}, battery=BATTERY, grid={"export_mw": 4})
    assert worth(result) == approx({"wind: a": 4 * 80 + 20, "battery: a": 2 * 20 - 4})


def test_reserve_counts_for_the_asset_that_holds_it():
    product = {"direction": "down", "price": 7, "assets": ["battery.a"]}
    result = solve(20, wind=FARM, battery=BATTERY, reserve_product=product)
    assert worth(result) == approx({"wind: a": 120, "battery: a": 14})


@pytest.mark.parametrize("name", ["mixed", "reserve-products", "impact"])
def test_worth_adds_up_to_the_profit_and_causes_to_the_bid(name, mixed):
    result = mixed if name == "mixed" else windbid.solve(CASES / name, gap=0.01)
    assert sum(worth(result).values()) == approx(result.expected_profit)
    why = reasons(result)
    explained = why.forecast_mw + sum(cause.mw for cause in why.causes)
    assert explained == approx(result.schedule.mean("day_ahead.sold_mw"), abs=0.05)


def test_a_bid_above_the_forecast_names_the_trade_and_its_limit():
    result = solve([50, 50], wind=FARM, intraday={"price": [48, 51], "limit_mw": 3})
    assert reasons(result).sentences(0) == [
        "The sale is 9.0 MW, and the forecast is 6.0 MW.",
        "3.0 MW is covered by buying in the intraday market. It is expected to gain 2.00 per MWh.",
        "In every scenario, the intraday trade is at its `limit_mw`.",
    ]
    assert reasons(result).sentences(1)[1].startswith("3.0 MW is sold in the intraday market")
    assert "In 2 of 2 periods, the intraday trade is at its limit_mw." in describe_result(result)


def test_curtailment_is_put_down_to_the_price_or_to_the_connection():
    first, second = map(reasons(solve([-5, 50], wind=FARM, grid={"export_mw": 4})).sentences, range(2))
    assert first[1].endswith("The price is below its break-even of 0.00 in 100% of scenarios.")
    assert second[1] == "2.0 MW of wind is curtailed or kept as reserve."
    assert "In every scenario, there is no room left on grid export." in second


def test_a_cautious_bid_shows_what_a_shortfall_costs():
    balancing = {"surplus_price": 45, "shortfall_price": 90}
    result = solve(50, factor("delivery", wind=[2, 8]), wind=FARM | {"output": "wind"}, balancing=balancing)
    lead, cause = reasons(result).sentences(0)
    assert lead == "The sale is 2.0 MW, and the forecast is 5.0 MW."
    assert cause.startswith("3.0 MW is left to be a surplus. On average a shortfall costs 90.00 per MWh")
    assert worth(result) == approx({"wind: a": 250, "imbalance": -15})


@pytest.mark.parametrize(("price", "pattern"), [(5, r"\d+\.\d\d"), (500, r"[\d,]+")])
def test_all_money_has_one_precision(price, pattern):
    # The profit hardly varies, so its deviation is small beside its mean.
    prices = factor("day_ahead", spot=price + np.array([0, 0.3]))
    page = solve("spot", prices, wind=FARM).page()
    profit, bad_day = page.headlines[:2]
    assert all(re.fullmatch(pattern, x) for x in (profit.value, bad_day.value, profit.note.split()[-1]))
