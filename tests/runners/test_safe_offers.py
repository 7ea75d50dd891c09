"""A curve with a store behind it is bid only where it pays on fresh prices."""

import itertools

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.extend import Policy
from windbid.runners.backtest.day import prepare_day, run_policy
from windbid.runners.solution import SolveOptions

HOURS = pd.date_range("2025-01-01", "2025-03-16", freq="h", tz="UTC", inclusive="left")


def plant(pays, **keys):
    """Where curves pay, each day has one of two shapes. Otherwise each hour is noise of its own."""
    rng, shape = np.random.default_rng(0), np.sin(HOURS.hour.to_numpy() * np.pi / 12)
    upside_down = np.repeat(rng.choice([-1, 1], len(HOURS) // 24), 24)
    spot = (
        50 + 30 * np.where(HOURS.hour < 12, 1, -1) * upside_down + rng.normal(0, 1, len(HOURS))
        if pays
        else 50 + 20 * shape + rng.normal(0, 15, len(HOURS))
    )
    series = {"spot": {"file": pd.Series(spot, HOURS)}}
    document = {
        "delivery": {"day": "2025-03-10", "timezone": "UTC"},
        "day_ahead": {"price": "spot", "offer": "curve"},
        "balancing": {"surplus_price": -30, "shortfall_price": 200},
        "battery": [{"name": "b", "power_mw": 1, "energy_mwh": 4, "initial_mwh": 2, "wear_cost": 3}],
        "uncertainty": {
            "price": {
                "revealed": "day_ahead",
                "method": "past_days",
                "samples": 60,
                "keep": 2 if pays else 4,
                "series": series,
            }
        },
    }
    return windbid.load_case(document, keys)


def points(result):
    return result.bids.groupby("period")["volume_mw"].nunique().max()


def test_a_curve_that_cannot_be_delivered_gives_way_to_one_schedule(tmp_path):
    result = windbid.solve(plant(pays=False), tmp_path, report=False)
    assert points(result) == 1 and result.summary["undeliverable_mwh"] == 0
    assert any("a safer offer takes the curve's place" in note for note in result.summary["warnings"])
    assert result.objective == pytest.approx(
        windbid.solve(plant(False, **{"day_ahead.offer": "quantity"})).objective
    )
    assert (
        windbid.rolling(plant(pays=False), gate=tmp_path).periods["balancing.imbalance_mw"].abs().max() < 1e-6
    )


def test_a_curve_that_pays_keeps_its_gain():
    profits = {"curve": 0.0, "quantity": 0.0}
    for day, offer in itertools.product(range(4, 16), profits):
        case = plant(True, **{"day_ahead.offer": offer, "delivery.day": f"2025-03-{day:02}"})
        run = run_policy(prepare_day(case, SolveOptions()), Policy())
        profits[offer] += run.operation.settlement.expected_profit
        assert offer == "quantity" or any("the curve stands" in note for note in run.notes())
    assert profits["curve"] > 2 * max(profits["quantity"], 0)


def test_given_points_are_bid_as_they_are_and_the_report_shows_what_is_at_risk():
    result = windbid.solve(plant(False, **{"day_ahead.points": list(range(10, 100, 5))}))
    assert points(result) > 1 and result.summary["undeliverable_mwh"] > 0.5
    assert "Cleared, and not deliverable" in result.chart_titles


def test_a_farm_keeps_its_break_even_step_in_the_safer_offer():
    farm = {"name": "w", "capacity_mw": 3, "output": 3, "support": {"premium": 60}}
    result = windbid.solve(plant(False, wind=[farm]))
    assert any("a safer offer" in note for note in result.warnings)
    curve = result.bids.query("period == 7")
    assert curve["price"].tolist() == [-60.01, -60] and curve["volume_mw"].diff().iloc[1] > 2


def test_a_spike_does_not_flatten_the_reports_charts():
    spot = pd.Series(50 + np.random.default_rng(0).normal(0, 5, len(HOURS)), HOURS)
    spot["2025-03-05"] = -3000
    result = windbid.solve(
        plant(False, **{"uncertainty.price.series.spot.file": spot, "day_ahead.points": [0, 50]})
    )
    assert result.solution.problem.paths("spot").table.min() < -2000
    assert result.plot("spot (").axes[0].get_ylim()[0] > -100 < result.plot_curves().axes[0].get_xlim()[0]
