"""Bids at prices that no scenario had, and under a single imbalance price."""

import numpy as np
import pytest

import windbid
from windbid.models.formulation.model import build
from windbid.models.markets.clearing import cleared_mw


@pytest.fixture
def solve(tmp_path):
    """One period, with equally likely prices, and wind of 2, 4 or 9 MW."""

    def solved(prices, surplus, shortfall, overrides=None):
        factors = {}
        for name, revealed, values in (("spot", "day_ahead", prices), ("wind", "delivery", (2, 4, 9))):
            rows = "".join(f"s{k},1,{value}\n" for k, value in enumerate(values))
            (tmp_path / f"{name}.csv").write_text(f"scenario,period,{name}\n{rows}")
            factors[name] = {"revealed": revealed, "file": str(tmp_path / f"{name}.csv")}
        case = {
            "delivery": {"periods": 1},
            "uncertainty": factors,
            "day_ahead": {"price": "spot", "offer": "curve"},
            "balancing": {"surplus_price": surplus, "shortfall_price": shortfall},
            "wind": [{"name": "w", "capacity_mw": 10, "output": "wind"}],
        }
        return windbid.solve(case, overrides=overrides)

    return solved


def sold_at(result, *prices):
    problem, decisions = result.solution.problem, result.solution.decisions
    cleared = [cleared_mw(problem, decisions, np.array([price]))[0] for price in prices]
    assert cleared == pytest.approx(np.interp(prices, result.bids["price"], result.bids["volume_mw"]))
    return cleared


def test_a_curve_clears_linearly_between_points_and_offers_no_wind_below_zero(solve):
    result = solve([20, 50], 10, 60)
    assert sold_at(result, -500, -0.01, 0, 20, 35, 50, 3000) == pytest.approx([0, 0, 2, 2, 5.5, 9, 9])


def test_wind_that_cannot_be_curtailed_is_offered_at_any_price(solve):
    assert sold_at(solve([20, 50], 10, 60, {"wind.w.curtailable": False}), -500) == pytest.approx([2])


def test_a_tie_at_a_negative_price_offers_nothing(solve):
    result = solve([-10, 50], -20, -10)
    # Any volume is optimal at −10, so the model must rule them out whatever the solver would pick.
    assert list(build(result.solution.problem).decisions["day_ahead.curve_mw"].upper[:, 0]) == [0, 10]
    assert sold_at(result, -10, -0.01, 0, 50) == pytest.approx([0, 0, 10, 10])


def test_a_sale_that_pays_at_a_negative_scenario_price_stops_below_it(solve):
    result = solve([-10, 50], -40, -30)
    assert sold_at(result, -10, -10.01, -500) == pytest.approx([10, 0, 0])
    assert result.objective == pytest.approx((-100 + 300 + 500 + 300) / 2)


def test_with_only_negative_prices_the_expected_wind_is_offered_from_zero(solve):
    assert sold_at(solve([-10, -5], -20, 0), -5, -0.01, 0, 40) == pytest.approx([0, 0, 5, 5])


def test_scenarios_interpolate_between_fixed_points(solve):
    result = solve([20, 35, 50], 10, 60, {"day_ahead.points": [-500, 20, 50, 4000]})
    assert list(result.bids["price"]) == [-500, -0.01, 0, 20, 50, 4000]
    wind, prices = np.array([[2], [4], [9]]), np.array([20, 35, 50])

    def profit(low, high):
        sold = np.array([low, (low + high) / 2, high])
        return (prices * sold + 10 * np.maximum(wind - sold, 0) - 60 * np.maximum(sold - wind, 0)).mean()

    best = max(profit(low, high) for high in range(11) for low in range(high + 1))
    assert result.objective == pytest.approx(best)
    assert result.objective < solve([20, 35, 50], 10, 60).objective - 0.1
    below, low, high, above = sold_at(result, -1, 20, 50, 4000)
    assert (below, above, profit(low, high)) == pytest.approx((0, high, best))


@pytest.mark.parametrize(("imbalance_price", "unbounded_mw", "capped_mw"), [(40, 10, 6), (60, 0, 4)])
def test_a_single_price_draws_a_warning_and_the_cap_holds_bids_near_the_expected_wind(
    solve, imbalance_price, unbounded_mw, capped_mw
):
    free = solve([50], imbalance_price, imbalance_price)
    assert sold_at(free, 50) == pytest.approx([unbounded_mw])
    assert "deliberate_limit_mw" in free.summary["warnings"][0]
    firm = {"balancing.deliberate_limit_mw": 1, "wind.w.curtailable": False}
    capped = solve([50], imbalance_price, imbalance_price, firm)
    assert sold_at(capped, 50) == pytest.approx([capped_mw])
    assert not capped.summary["warnings"]
