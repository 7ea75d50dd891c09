"""Each optimum here is worked out by hand."""

import pytest
from pytest import approx

from portfolios import factor, offers, path, solve

FARM = {"capacity_mw": 10, "output": "wind"}
WIND = factor("delivery", wind=[2, 4, 6, 8])
PENALTIES = {"surplus_price": 30, "shortfall_price": 80}


def steady(mw, **keys):
    return {"capacity_mw": 10, "output": mw, **keys}


def test_quantity_is_the_newsvendors_quantile():
    # A MW too few loses 20 and one too many 30, so the bid is the 0.4 quantile.
    result = solve(50, WIND, wind=FARM, balancing=PENALTIES)
    assert offers(result) == [4]
    assert result.objective == approx(200 + (-2 * 80 + 2 * 30 + 4 * 30) / 4)


def test_probabilities_move_the_quantile():
    wind = factor("delivery", [0.1, 0.1, 0.1, 0.7], wind=[2, 4, 6, 8])
    assert offers(solve(50, wind, wind=FARM, balancing=PENALTIES)) == [8]


def test_without_balancing_only_the_least_wind_is_sold():
    assert offers(solve(50, WIND, wind=FARM)) == [2]


def test_wind_is_curtailed_at_a_negative_price_unless_it_cannot_be():
    assert offers(solve([-10, 10], wind=steady(5))) == [0, 5]
    assert solve([-10, 30], wind=steady(5, curtailable=False)).objective == approx(100)


def test_a_ratio_still_penalises_imbalance_at_a_negative_price():
    ratios = {"surplus_ratio": 0.5, "shortfall_ratio": 1.5}
    result = solve(-10, wind=steady(5, curtailable=False), balancing=ratios, day_ahead={"max_mw": 0})
    assert result.objective == approx(5 * -15)


def test_a_curve_sells_more_at_the_higher_price():
    prices = factor("day_ahead", spot=[35, 75])
    result = solve("spot", prices, WIND, wind=FARM, balancing=PENALTIES, day_ahead={"offer": "curve"})
    curve = result.bids.set_index("price").volume_mw
    assert (curve[35], curve[75], curve[-0.01]) == approx((2, 8, 0))


def test_a_curve_never_falls_even_where_that_would_pay():
    prices = factor("day_ahead", spot=[40, 60], wind=[8, 2])
    result = solve("spot", prices, wind=FARM, day_ahead={"offer": "curve"})
    assert result.objective == approx(2 * 50)


def test_fixed_points_are_interpolated():
    # At 40, halfway between the points, only 3 MW blow; 60 sells the upper point whole.
    prices = factor("day_ahead", spot=[40, 60], wind=[3, 10])
    result = solve("spot", prices, wind=FARM, day_ahead={"offer": "curve", "points": [20, 60]})
    assert path(result, "day_ahead.sold_mw") == [3, 6]


@pytest.mark.parametrize(
    ("limit", "profit"), [({}, 300), ({"limit_mw": 1}, 220), ({"limit_share": 0.25}, 220)]
)
def test_intraday_takes_the_dearer_sale_within_its_limit(limit, profit):
    balancing = {"surplus_price": 0, "shortfall_price": 100}
    limit = limit or {"limit_mw": 5}
    assert solve(
        40, wind=steady(5), intraday={"price": 60, **limit}, balancing=balancing
    ).objective == approx(profit)


def test_intraday_cannot_see_the_wind():
    assert solve(40, WIND, wind=FARM, intraday={"price": 40}).objective == approx(80)


def test_cvar_weight_buys_safety():
    risk = {"weight": 1, "confidence": 0.75}
    result = solve(50, WIND, wind=FARM, balancing=PENALTIES, risk=risk)
    assert offers(result) == [2]
    assert (result.expected_profit, result.cvar, result.objective) == approx((190, 100, 290))


def test_cvar_takes_part_of_a_scenario():
    result = solve(
        50,
        WIND,
        wind=FARM,
        balancing={"surplus_price": 50, "shortfall_price": 50.0},
        risk={"confidence": 0.6},
    )
    assert result.cvar == approx((0.25 * 100 + 0.15 * 200) / 0.4)


@pytest.mark.parametrize("method_risk", [{"weight": 0.5}, {"weight": 2, "confidence": 0}])
def test_cvar_in_degenerate_cases(method_risk):
    weight = method_risk["weight"]
    assert solve(50, wind=steady(4), risk=method_risk).objective == approx(200 * (1 + weight))
    assert solve(0, WIND, wind=FARM, risk=method_risk).objective == approx(0)
    calm = factor("delivery", wind=[0, 0])
    result = solve(50, calm, wind=FARM, balancing=PENALTIES, risk=method_risk)
    assert (result.status, result.objective, result.gap) == ("optimal", approx(0), 0)


def test_single_imbalance_price_goes_to_the_bound_unless_capped():
    single = {"surplus_price": 45, "shortfall_price": 45}
    farm = FARM | {"curtailable": False}
    free = solve(50, WIND, wind=farm, balancing=single)
    assert offers(free) == [10]
    assert "deliberate_limit_mw" in free.summary["warnings"][0]
    assert offers(solve(50, WIND, wind=farm, balancing=single | {"deliberate_limit_mw": 1})) == [6]


def test_network_splits_flow_by_reactance():
    lines = [
        {"from": 1, "to": 2, "reactance": 1, "limit_mw": 3},
        {"from": 1, "to": 2, "reactance": 3, "limit_mw": 50},
    ]
    result = solve(10, wind=steady(10, bus=2), network={"grid_bus": 1, "lines": lines})
    assert offers(result) == [4]
    assert path(result, "network.line_2_1_to_2_mw") == [-1]
