"""`backtest --vary`: several variants of a plant on the same days."""

import datetime as dt
import logging

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.cluster.points import scenarios_key
from windbid.cluster.sweep_grid import parse_vary, points_of
from windbid.cluster.workers.pool import Pool
from windbid.reports.results.backtest import BacktestResult
from windbid.reports.results.backtest_sweep import BacktestSweepResult
from windbid.reports.tables.backtest import interval_of_sum
from windbid.runners.solution import SolveOptions

import trading_days

HOURS = pd.date_range("2025-01-01", "2025-01-12", freq="h", tz="UTC", inclusive="left")
SIZE = "battery.main.energy_mwh"
DAYS = ("2025-01-09", "2025-01-10")


def battery():
    """It gains 60 a day for each MWh, and costs 50 a day for each."""
    spot = {"file": pd.DataFrame({"spot": np.where(HOURS.hour < 12, 20.0, 80.0)}, HOURS), "column": "spot"}
    store = {"power_mw": 1, "energy_mwh": 1, "initial_mwh": 0, "cost_per_year": {"per_mwh": 365 * 50}}
    return {
        "delivery": {"day": DAYS[0], "timezone": "UTC"},
        "day_ahead": {"price": "spot"},
        "battery": [{"name": "main"} | store],
        "uncertainty": {
            "price": {"revealed": "day_ahead", "method": "past_days", "samples": 2, "series": {"spot": spot}}
        },
    }


def test_sizes_earn_what_they_should_and_a_second_run_with_other_costs_runs_nothing(
    client, tmp_path, monkeypatch
):
    vary = {SIZE: [1, 12, 20, -1]}
    result = windbid.backtest(battery(), *DAYS, tmp_path, vary=vary, scheduler=client)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table["status"]) == ["complete"] * 3 + ["invalid"]
    assert table["profit"][:3].tolist() == pytest.approx([120, 1440, 1440])
    assert table["net_profit"][:3].tolist() == pytest.approx([20, 240, -560])
    assert table["gain"][:3].tolist() == pytest.approx([0, 220, -580])
    assert f"{SIZE}=12. With fewer than 10 days, the points can't be told apart" in str(result)
    assert "Net gain over the first point" in (tmp_path / "report.html").read_text()

    monkeypatch.setattr(Pool, "tend", lambda *_: pytest.fail("stored days were run again"))
    free = {"battery.main.cost_per_year": 0}
    again = windbid.backtest(battery(), *DAYS, tmp_path, vary=vary, overrides=free, report=False)
    assert again.table["net_profit"][:3].tolist() == pytest.approx([120, 1440, 1440])


@pytest.mark.parametrize("carry", [False, True])
def test_each_point_is_the_backtest_of_its_own_case(carry, client, caplog):
    case = trading_days.case(
        trading_days.history(), {"auction": None, "uncertainty.ida2": None, "uncertainty.ida3": None}
    )
    name = case.battery[0].label
    vary = pd.DataFrame([{"day_ahead.offer": "quantity"}, {}, {f"{name}.power_mw": 1}])
    caplog.set_level(logging.INFO, "windbid")
    result = windbid.backtest(case, *DAYS, vary=vary, scheduler=client, carry=carry)
    # Three points, of which two share their references.
    assert "8 of 8 days" in caplog.text
    for values, own in list(zip(result.varied, result.backtests, strict=True))[1:]:
        alone = windbid.backtest(case, *DAYS, overrides=values, scheduler=client, carry=carry)
        pd.testing.assert_frame_equal(own.table, alone.table, atol=1e-6)


def backtest_earning(profits):
    days = [dt.date(2025, 1, 1) + dt.timedelta(days=k) for k in range(len(profits))]
    records = {
        day: {"status": "no_data", "reason": "none"}
        if np.isnan(x)
        else {
            "status": "settled",
            "strategies": {"stochastic": {"totals": {"profit": x, "status": "optimal"}}},
            "warnings": [],
        }
        for day, x in zip(days, profits, strict=True)
    }
    return BacktestResult(
        windbid.load_case(battery(), {"battery.main.cost_per_year": 0}), records, SolveOptions(), 0
    )


def test_intervals_are_paired_and_the_verdict_names_what_cannot_be_told_apart():
    weather, noise = 1000 * np.random.default_rng(0).standard_normal((2, 60)) * [[1], [0.002]]
    close = weather + 10 + 5 * (noise - noise.mean()) - 0.01
    profits = [np.append(x, last) for x, last in ((weather + noise, 1), (weather + 10, np.nan), (close, 1))]
    result = BacktestSweepResult([{SIZE: x} for x in (1, 2, 3)], list(map(backtest_earning, profits)), 0)
    row = result.table.iloc[1]
    assert (row["gain_low"], row["gain_high"]) == pytest.approx(interval_of_sum(10 - noise))
    assert 500 < row["gain_low"] < row["gain"] < row["gain_high"] < 700
    assert (
        result.verdict
        == f"The highest net profit is at {SIZE}=2. At 95% it can't be told apart from {SIZE}=3."
    )
    assert (len(result.days), "only some points settled" in result.warnings[0]) == (60, True)


def test_keys_can_move_together():
    points = points_of(parse_vary(["a.x,a.y=[1,2],[3,4]", "b.z=5"]))
    assert points == [{"a.x": 1, "a.y": 2, "b.z": 5}, {"a.x": 3, "a.y": 4, "b.z": 5}]
    with pytest.raises(windbid.InputError, match="names 2 keys"):
        points_of(parse_vary(["a.x,a.y=[1,2,3]"]))


def test_each_point_clears_reserve_at_its_own_price(client):
    product = {"name": "fcr", "direction": "down", "price": 5, "closes": "D-1 07:30"}
    case, key = battery() | {"reserve_product": [product]}, "reserve_product.fcr.price"
    both = windbid.backtest(case, DAYS[0], DAYS[0], vary={key: [5, 50]}, scheduler=client)
    alone = windbid.backtest(case, DAYS[0], DAYS[0], overrides={key: 50}, scheduler=client)
    pd.testing.assert_frame_equal(both.backtests[1].table, alone.table, atol=1e-6)


def test_a_curve_and_a_quantity_share_no_scenarios():
    curve, quantity = (windbid.load_case(battery(), {"day_ahead.offer": x}) for x in ("curve", "quantity"))
    assert scenarios_key(curve, curve.document()) != scenarios_key(quantity, quantity.document())
