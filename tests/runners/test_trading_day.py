"""Later auctions, clearing, settlement and carried levels."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.errors import MissingDataError
from windbid.models.markets.group import price_samples
from windbid.reports.terminal import group_table
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import SolveOptions

from portfolios import document, factor, solve
from trading_days import DAY, case, history

FCR = {"name": "fcr", "direction": "both", "price": 12, "max_mw": 1, "block_hours": 4, "assets": ["b"]}


def trades(*rows):
    return pd.DataFrame(list(rows), columns=["period", "market", "volume_mw", "price"])


def by_hand(**changes):
    """Two hours. The farm's 6 MW earn a premium of 5, and the auction pays 70 and 20."""
    tables = {
        "wind": {"capacity_mw": 10, "output": 6, "support": {"premium": 5}},
        "auction": [{"name": "ida", "closes": "D-1 22:00", "price": [70, 20], "fee": 1}],
        "balancing": {"surplus_price": 10, "shortfall_price": 90},
        "day_ahead": {"fee": 0.5},
    }
    return document([50, 40], **tables | changes)


SOLD = trades((1, "day_ahead", 4, 50), (2, "day_ahead", 9, 40))


def test_an_auction_bids_the_further_volumes_and_counts_the_whole_days_cash():
    result = windbid.solve(by_hand(), auction="ida", trades=SOLD)
    assert result.bids[["market", "volume_mw"]].to_numpy().tolist() == [["ida", 2], ["ida", -3]]
    assert result.objective == approx(4 * 49.5 + 9 * 39.5 + 2 * 69 - 3 * 21 + 12 * 5)


def test_the_offer_bounds_hold_for_all_trades_together():
    made = trades((1, "day_ahead", 4, 50), (1, "continuous", 3, 55), (2, "day_ahead", 9, 40))
    free = by_hand(balancing={"surplus_price": 30, "shortfall_price": 30})
    assert windbid.solve(free, auction="ida", trades=made).bids["volume_mw"].tolist() == approx([3, -9])
    limited = windbid.solve(free, auction="ida", trades=made, overrides={"auction.ida.limit_mw": 2})
    assert limited.bids["volume_mw"].tolist() == approx([2, -2])


def test_gate_keeps_an_earlier_results_commitments(caplog):
    unit = {"min_mw": 2, "max_mw": 2, "cost": [0, 45, 0]}
    tables = by_hand(thermal=unit, auction=[{"name": "ida", "closes": "D-1 22:00", "price": [20, 70]}])
    noon = windbid.solve(tables)
    made = windbid.clear(tables, noon)
    kept = windbid.solve(tables, auction="ida", trades=made, gate=noon)
    assert kept.dispatch["thermal.a.on"].tolist() == [1, 0] and "afresh" not in caplog.text
    assert windbid.solve(tables, auction="ida", trades=made).dispatch["thermal.a.on"].tolist() == [0, 1]
    assert "thermal.a: decided afresh" in caplog.text


def test_within_the_day_it_plans_from_the_close_or_from_a_later_time(caplog):
    day = case(history(), {"battery.b.initial_mwh": 5, "battery.b.final_mwh": None})
    made = trades((3, "day_ahead", 4, 50))
    for from_time, first in ((None, 11), ("11:30", 13)):
        result = windbid.solve(day, auction="ida3", trades=made, from_time=from_time)
        start = result.dispatch.iloc[0]
        assert (start["period"], result.bids["period"].min()) == (first, 13)
        moved = 0.9 * start["battery.b.charge_mw"] - start["battery.b.discharge_mw"]
        assert start["battery.b.stored_mwh"] == approx(5 + moved)
        assert result.profit_by_period["day_ahead"].sum() == approx(4 * 49.9)
    assert "give final_mwh" in caplog.text


def test_clearing_twice_adds_once_and_other_bids_need_replace(tmp_path):
    file, result = tmp_path / "trades.csv", windbid.solve(by_hand(), auction="ida", trades=SOLD)
    SOLD.assign(remark=["=mine", ""]).to_csv(file, index=False)
    windbid.clear(by_hand(), result, file)
    once = file.read_bytes()
    windbid.clear(by_hand(), result, file)
    assert file.read_bytes() == once
    table = pd.read_csv(file)
    assert table[["volume_mw", "price"]].to_numpy().tolist() == [[4, 50], [9, 40], [2, 70], [-3, 20]]
    assert table["remark"][0] == "'=mine"
    other = windbid.solve(by_hand(), auction="ida", trades=SOLD, overrides={"wind.a.output": 7})
    with pytest.raises(windbid.InputError, match="--replace"):
        windbid.clear(by_hand(), other, file)
    windbid.clear(by_hand(), other, file, replace=True)
    assert pd.read_csv(file)["volume_mw"].tolist() == [4, 9, 3, -2]
    assert (tmp_path / "trades.csv.bak").read_bytes() == once


def test_prices_that_are_not_published_yet_clear_nothing():
    data = history()
    result = windbid.solve(case(data))
    data.loc[f"{DAY} 05:00", "spot"] = np.nan
    with pytest.raises(MissingDataError, match="no price for 1 of the 24 periods"):
        windbid.clear(case(data), result)


METER = pd.DataFrame({"period": [1, 2], "net_mw": [6.5, 5.0], "a_mw": [7.0, 5.0]})


def test_a_day_is_settled_by_hand(tmp_path):
    made = pd.concat([SOLD, trades((1, "ida", 2, 70), (2, "ida", -1, 20), (2, "continuous", -1, 33))])
    windbid.settle(by_hand(), tmp_path, trades=made, meter=METER)
    sources = {
        "day_ahead": [4 * 49.5, 9 * 39.5],
        "auction.ida": [2 * 69, -21],
        "trades.continuous": [0, -33],
        "balancing": [0.5 * 10, -2 * 90],
        "wind.a": [35, 25],
    }
    table = pd.read_csv(tmp_path / "settlement.csv")
    assert table[list(sources)].to_dict("list") == sources
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["realised_profit"] == approx(np.sum(list(sources.values())))
    assert (tmp_path / "report.html").exists()


def dated(**columns):
    return pd.DataFrame({"time_utc": pd.date_range(DAY, periods=24, freq="h", tz="UTC"), **columns})


READINGS = dated(net_mw=1.0, w_mw=1.0, b_mw=0.0)
DEAL = dated(market="day_ahead", volume_mw=1.0, price=50.0)


@pytest.mark.parametrize(
    ("made", "meter", "message"),
    [
        (DEAL.assign(time_utc=DEAL["time_utc"] + pd.Timedelta(hours=1)), READINGS, "is for 2025-01-11, but"),
        (DEAL.assign(time_utc=DEAL["time_utc"] + pd.Timedelta(minutes=15)), READINGS, "not the start of a"),
        (DEAL.assign(period=1), READINGS, "is period 2, but the row says period 1"),
        (trades((25, "day_ahead", 1, 50)), READINGS, "period 25 is not one of the day's 1 to 24"),
        (trades((1, "day_ahead", 1, None)), READINGS, "the trade has no `price`"),
        (DEAL.assign(side="buy"), READINGS, "give purchases a negative volume"),
        (DEAL, READINGS.drop(index=[5, 6]), r"2 of the 24 periods .*period 6 \(05:00\), period 7"),
        (DEAL, READINGS.assign(w_mw=[np.nan] + [1] * 23), "`w_mw` has no reading for 1 of"),
        (DEAL, READINGS.assign(time_utc=READINGS["time_utc"] + pd.Timedelta(days=1)), "24 of the 24"),
        (DEAL, READINGS.drop(columns="b_mw"), "needs a column `b_mw`"),
    ],
)
def test_faults_in_trades_and_meter_are_named(made, meter, message):
    with pytest.raises(windbid.InputError, match=message):
        windbid.settle(case(history()), trades=made, meter=meter)


def test_settling_a_backtest_days_own_files_gives_its_profit_to_the_cent(tmp_path):
    plant = {"reserve_product": [FCR], "grid": {"export_mw": 8, "import_fee": 4}, "auction.ida2.impact": 0.5}
    day = case(history(), plant | {"uncertainty.*.keep": 1, "uncertainty.price.keep": 2})
    table = windbid.backtest(day, DAY, DAY, tmp_path, carry=True, report=False).table
    made, meter = (pd.read_csv(tmp_path / name) for name in ("trades.csv", "meter.csv"))
    assert set(made["market"]) == {"day_ahead", "ida2", "ida3", "fcr"}
    for strategy, profit in zip(table["strategy"], table["profit"], strict=True):
        for name, rows in (("t.csv", made), ("m.csv", meter)):
            rows[rows["strategy"] == strategy].to_csv(tmp_path / name, index=False)
        settled = windbid.settle(day, trades=tmp_path / "t.csv", meter=tmp_path / "m.csv")
        assert settled.realised_profit == approx(profit, abs=0.005)


LONE = {"wind": [], "uncertainty.wind": None, "balancing": None, "uncertainty.imbalance": None}
LONE |= {"day_ahead.offer": "quantity", "auction.*.offer": "quantity"}


def test_a_backtest_trades_as_the_commands_do_and_skips_an_auction_without_prices():
    data = history()
    data.loc[f"{DAY} 15:00", "ida3"] = np.nan
    day = case(data, LONE)
    record = run_day(day, SolveOptions())
    assert "auction.ida3 is skipped, since its prices are missing" in record["warnings"]
    made = windbid.clear(day, windbid.solve(day))
    made = pd.concat([made, windbid.clear(day, windbid.solve(day, auction="ida2", trades=made))])
    theirs = trades(*record["strategies"]["stochastic"]["trades"])
    ours = made.query("volume_mw != 0")
    assert theirs["market"].tolist() == ours["market"].tolist()
    assert theirs["volume_mw"].tolist() == approx(ours["volume_mw"].tolist(), abs=1e-6)


def test_carry_starts_each_day_where_the_last_one_ended(tmp_path):
    day = case(history(), LONE | {"battery.b.final_mwh": 0, "battery.b.charge_efficiency": 1})
    with pytest.raises(windbid.InputError, match="energy would appear"):
        windbid.backtest(day, "2025-01-09", "2025-01-11")
    for last in (DAY, "2025-01-11"):
        result = windbid.backtest(day, "2025-01-09", last, tmp_path, carry=True, report=False)
    for _, rows in result.meter.groupby("strategy"):
        level = 3 - rows["net_mw"].cumsum()
        assert (len(level), level.min(), level.max()) == approx((72, 0, 6), abs=1e-6)


def test_a_months_peak_lapses_even_if_its_last_day_is_skipped():
    data = history(pd.date_range("2025-01-22", "2025-02-03", freq="h", tz="UTC", inclusive="left"))
    data.loc["2025-01-31", "spot"] = np.nan
    # Within January's peak the battery may trade, and no day's gain pays for a new one.
    day = case(
        data,
        {**LONE, "auction.*.offer": None}
        | {"auction": [], "uncertainty.ida2": None, "uncertainty.ida3": None},
    )
    peak = {"grid": {"peak_fee": 1e4, "peak_mw": 2}, "battery.b.initial_mwh": 0, "battery.b.final_mwh": 0}
    result = windbid.backtest(day, "2025-01-30", "2025-02-01", overrides=peak, carry=True, workers=1)
    january, february = result.table.query("strategy == 'perfect_foresight'")["profit"]
    assert (january > 100, february) == (True, approx(0, abs=1e-6))


def group(paths, profiles, probability=None, **tables):
    battery = {"power_mw": 1, "energy_mwh": 1, "initial_mwh": 0, "wear_cost": 1}
    offer = {"offer": "exclusive", "profiles": profiles}
    prices = factor("day_ahead", probability, spot=paths)
    return solve("spot", prices, battery=battery, day_ahead=offer, **tables)


def test_a_group_takes_the_profiles_that_add_most_and_is_bounded_by_known_prices():
    paths = [[10, 50, 20], [30, 10, 40], [20, 20, 20], [10, 31, 30]]
    one, two = group(paths, 1), group(paths, 2)
    assert one.bids["volume_mw"].tolist() == [-1, 1, 0]
    assert (one.objective, one.bound, one.status) == (
        approx((38 + 19) / 4),
        approx((38 + 28 + 19) / 4),
        "optimal",
    )
    assert two.bids[["profile", "volume_mw", "profile_cost"]].to_numpy(float)[3:] == approx(
        np.array([[2, 0, 2], [2, -1, 2], [2, 1, 2]])
    )
    assert two.objective == approx(two.bound)


@pytest.mark.parametrize(
    ("probability", "volumes", "objective"), [([0.5, 0.5], [-1, 1, 0], 19), ([0.1, 0.9], [0, -1, 1], 25.2)]
)
def test_a_group_weighs_its_profiles_by_their_scenarios_chances(probability, volumes, objective):
    # The early profile earns 38 or nothing, and the late one nothing or 28.
    result = group([[10, 50, 20], [30, 10, 40]], 1, probability)
    assert (result.bids["volume_mw"].tolist(), result.objective) == (volumes, approx(objective))


def test_a_profiles_chance_is_counted_before_reduction(tmp_path):
    keys = {"day_ahead.offer": "exclusive", "uncertainty.price.keep": 1, "uncertainty.price.samples": 50}
    lone = {"wind": [], "flexible_load": [], "intraday": None, "balancing": None}
    result = windbid.solve(
        windbid.example("vpp", tmp_path), overrides=keys | lone | {"uncertainty.*.keep": 1}
    )
    chances = group_table(result)["accepted in"].str.rstrip("%").astype(float)
    assert (chances > 0).all() and chances.sum() == approx(100)


def test_a_rejected_group_leaves_no_wind_unsold():
    balancing = {"surplus_price": 0, "shortfall_price": 90}
    result = group([[10, 50], [20, 20]], 4, wind={"capacity_mw": 5, "output": 3}, balancing=balancing)
    assert result.dispatch["day_ahead.sold_mw"].tolist() == approx([2, 4, 3, 3])
    assert result.objective == approx((3 * 60 + 38 + 3 * 40) / 2)


@pytest.mark.parametrize(
    ("offer", "samples", "count"), [("exclusive", None, 500), ("exclusive", 30, 30), ("curve", None, 200)]
)
def test_a_group_draws_on_more_samples_unless_they_are_given(offer, samples, count, tmp_path):
    keys = {"day_ahead.offer": offer, "uncertainty.price.samples": samples, "uncertainty.*.keep": 2}
    problem = windbid.check(windbid.example("hybrid", tmp_path), overrides=keys).problem
    assert len(price_samples(problem)[0]) == count
