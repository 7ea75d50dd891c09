"""A reserve product's own auction, its steps and bursts of activation, solved by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.errors import AuditError, InputError, MissingDataError
from windbid.models.audit import audit
from windbid.models.case.loading import load_case
from windbid.reports.terminal import describe_result
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import SolveOptions

import trading_days
from portfolios import document, factor, offers, problem, solve
from support import ROOT

FARM = {"capacity_mw": 10, "output": 10}
STORE = {"power_mw": 4, "energy_mwh": 8, "initial_mwh": 4}
UP = {"name": "up", "direction": "up", "price": 10, "closes": "D-1 07:30"}
# Holding reserve costs the first farm 50 a MW, and the second 50 and its premium.
FARMS = [FARM | {"name": "x", "output": 3.5}, FARM | {"name": "y", "output": 4, "support": {"premium": 20}}]


def steps(result):
    return [
        tuple(row) for row in result.bids[["period", "price", "volume_mw"]].fillna(-1).round(6).to_numpy()
    ]


def awards(case, result, **keys):
    overrides = {f"reserve_product.up.{key}": value for key, value in keys.items()}
    return windbid.clear(case, result, overrides=overrides).volume_mw.tolist()


@pytest.mark.parametrize("forecast", [10, 60, 99])
def test_each_step_asks_what_it_costs_whatever_the_forecast(forecast):
    case = document([50], wind=FARMS, reserve_product=UP | {"step_mw": 1, "price": forecast})
    result = windbid.solve(case, auction="up")
    assert set(result.bids.market) == {"up"}
    # The fourth MW is half of each farm's, and 7.5 MW hold only seven whole steps.
    assert steps(result) == [(1, 50, 3), (1, 60, 1), (1, 70, 3)]
    assert [awards(case, result, price=price) for price in (49.99, 50, 65, 70)] == [[0], [3], [4], [7]]
    assert [awards(case, result, price=70, bought_mw=mw) for mw in (0, 5.5, 30)] == [[0], [5], [7]]


def test_a_batterys_steps_ask_for_the_arbitrage_that_they_give_up():
    store = STORE | {"initial_mwh": 0, "energy_mwh": 3, "wear_cost": 1}
    case = document([20, 80], battery=store, reserve_product=UP | {"step_mw": 1, "price": 0, "max_mw": 4})
    # While it charges 3 MW it can rise for free. While it sells 3 MW, only its fourth is free.
    assert steps(windbid.solve(case, auction="up")) == [(1, 0, 4), (2, 0, 1), (2, 58, 3)]


def test_a_block_asks_its_mean_cost_and_clears_at_its_mean_price():
    case = document(
        [40, 60, 10], wind=FARM, reserve_product=UP | {"block_hours": 2, "min_mw": 2, "max_mw": 6}
    )
    result = windbid.solve(case, auction="up")
    assert steps(result) == [(1, 50, 6), (2, 50, 6), (3, 10, 6)]
    assert awards(case, result, price=[45, 55, 9]) == [6, 6, 0]
    assert awards(case, result, price=99, bought_mw=[9, 0, 1]) == [0, 0, 0]


def test_a_start_is_paid_by_all_the_steps_that_need_it():
    unit = {"min_mw": 2, "max_mw": 6, "cost": [0, 60, 0], "start_cost": 20}
    case = document([50], thermal=unit, reserve_product=UP | {"step_mw": 1, "price": 1})
    assert steps(windbid.solve(case, auction="up")) == [(1, (20 + 2 * 10) / 4, 4)]


def test_a_step_asks_for_what_a_later_product_would_pay_and_rivals_fit_together():
    later = UP | {"name": "later", "closes": "D-1 09:00", "price": 80}
    assert steps(windbid.solve(document([50], wind=FARM, reserve_product=[UP, later]), auction="up")) == [
        (1, 80, 10)
    ]
    case = document([50], wind=FARM, reserve_product=[UP, later | {"closes": UP["closes"], "max_mw": 6}])
    assert [steps(windbid.solve(case, auction=name)) for name in ("up", "later")] == [
        [(1, 50, 4)],
        [(1, 50, 6)],
    ]


def test_a_partial_award_is_recorded_before_any_day_ahead_price_and_then_held(tmp_path, caplog):
    (prices := tmp_path / "spot.csv").write_text("scenario,period,spot\na,1,40\nb,1,60\n")
    case = document("spot", periods=1, wind=FARMS, reserve_product=UP | {"step_mw": 1, "min_mw": 2})
    case["uncertainty"] = {"spot": {"revealed": "day_ahead", "file": str(prices)}}
    result = windbid.solve(case, tmp_path / "morning", auction="up")
    assert "3.0 from 50.00, 1.0 from 60.00" in describe_result(result)
    assert "Each step adds" in (tmp_path / "morning" / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="no energy order"):
        windbid.export(tmp_path / "morning", format="matrix-csv")
    trades, published = tmp_path / "trades.csv", {"reserve_product.up.price": 55}
    for _ in range(2):
        windbid.clear(case, tmp_path / "morning", trades, overrides=published)
    assert pd.read_csv(trades)[["market", "volume_mw", "price"]].to_numpy().tolist() == [["up", 3, 55]]
    noon = windbid.solve(case, trades=trades)
    assert (offers(noon), set(noon.bids.market)) == ([4.5], {"day_ahead"})
    assert noon.objective == approx(3 * 55 + 4.5 * 50 + 4 * 20)
    with pytest.raises(InputError, match="its auction is over"):
        windbid.solve(case, auction="up", trades=trades)
    assert "no award is given" not in caplog.text
    assert offers(windbid.solve(case, overrides=published)) == [7.5]
    assert "no award is given" in caplog.text


def test_an_auction_after_the_day_ahead_one_builds_on_its_trades():
    dear = {"surplus_price": 0, "shortfall_price": 90}
    case = document(
        [50],
        wind=FARM,
        balancing=dear,
        reserve_product=UP | {"closes": "D-1 17:30", "price": 70, "max_mw": 8},
    )
    noon = windbid.solve(case)
    assert (offers(noon), set(noon.bids.market)) == ([2], {"day_ahead"})
    sold = pd.DataFrame({"period": [1], "market": "day_ahead", "volume_mw": 6, "price": 50})
    assert steps(windbid.solve(case, auction="up", trades=sold, gate=noon)) == [(1, 0, 4), (1, 90, 4)]


@pytest.mark.parametrize(
    ("keys", "held"),
    [
        ({"step_mw": 3}, 9),
        ({"step_mw": 0.3}, 9.9),
        ({"bought_mw": 4.5}, 4.5),
        ({"step_mw": 4, "min_mw": 9}, 0),
    ],
)
def test_an_offer_beside_the_day_ahead_bids_keeps_to_steps_and_to_what_is_bought(keys, held):
    assert offers(
        solve([50], wind=FARM, reserve_product=UP | {"closes": None, "price": 70} | keys), "up"
    ) == [held]


def test_british_blocks_start_at_23():
    result = windbid.solve(
        ROOT / "tests" / "faults" / "blocks-from-2300", overrides={"reserve_product.dc.blocks_from": "23:00"}
    )
    assert result.objective == approx(880)
    assert offers(result, "dc") == [10] * 3 + ([0] * 4 + [10] * 4) * 2 + [0] * 4 + [10]


def test_a_blocks_price_holds_through_it():
    hours = pd.date_range("2025-01-15", periods=24, freq="h", tz="UTC")
    price = pd.Series(np.where(hours.hour % 12, np.nan, hours.hour + 1.0), hours)
    product = UP | {"closes": None, "block_hours": 12, "price": {"file": price}}
    case = document(0, wind=FARM, reserve_product=product) | {
        "delivery": {"day": "2025-01-15", "timezone": "UTC"}
    }
    assert windbid.solve(case).objective == approx(120 * (1 + 13))


FAULTS = {
    "within the day": ({"closes": "D 07:00"}, "closes: is 'D 07:00', but must be before the delivery day"),
    "no time": ({"closes": "morning"}, "must be a local time"),
    "no step fits": ({"step_mw": 5, "max_mw": 4}, "step_mw: 5 leaves no offer"),
    "tiny step": ({"step_mw": 1e-300}, "step_mw: 1e-300 would make more than"),
    "cut period": ({"blocks_from": "23:30"}, "23:30 cuts through a period"),
    "bought": ({"bought_mw": [1]}, "bought_mw: has 1 numbers"),
    "bought series": ({"bought_mw": "sold"}, "has a history of `sold`"),
}


@pytest.mark.parametrize(("keys", "words"), FAULTS.values(), ids=FAULTS)
def test_a_fault_names_its_cause(keys, words):
    with pytest.raises(InputError, match=words):
        problem([50, 50], wind=FARM, reserve_product=UP | keys)


def test_a_product_without_a_closing_time_has_no_auction():
    with pytest.raises(InputError, match="no auction of its own"):
        windbid.solve(document([50], wind=FARM, reserve_product=UP | {"closes": None}), auction="up")


BURSTS = factor("delivery", share=[[0] * 6, [1] * 6])
CALLED = {
    "name": "up",
    "direction": "up",
    "price": 30,
    "block_hours": 6,
    "activated_share": "share",
    "activation_price": 50,
}
SINGLE = {"surplus_price": 50, "shortfall_price": 50, "fee": 0.1}


@pytest.mark.parametrize(
    ("bursts", "tables", "held"),
    [
        # Unbound, it would leave all activation to the imbalance settlement.
        (False, {}, 4),
        # One baseline must suit no activation and full activation, so six hours of it fit in the store.
        (True, {}, 8 / 6),
        # It can buy back after two hours, or after four, so only that much of it must fit.
        (True, {"continuous": {"price": 50, "lead_minutes": 60}}, 4),
        (True, {"continuous": {"price": 50, "lead_minutes": 180}}, 8 / 4),
    ],
)
def test_an_offer_leaves_room_to_restore_the_charge(bursts, tables, held):
    store = STORE | {"final_mwh": 0, "initial_mwh": 8}
    product = CALLED | {"bursts": bursts, "max_mw": 4}
    result = solve(50, BURSTS, battery=store, reserve_product=product, balancing=SINGLE, **tables)
    assert offers(result, "up") == [held] * 6


def test_up_and_down_leave_the_power_to_undo_each_other_even_after_calm_days():
    products = [
        CALLED | {"bursts": True, "max_mw": 3},
        CALLED | {"name": "down", "direction": "down", "price": 20, "bursts": True},
    ]
    calm = factor("delivery", share=[[0] * 6])
    result = solve(50, calm, battery=STORE, reserve_product=products, continuous={"price": 50})
    assert (offers(result, "up"), offers(result, "down")) == ([3] * 6, [1] * 6)


def test_the_audit_rejects_a_store_that_restores_too_soon_or_leaves_its_baseline():
    tables = {"battery": STORE | {"final_mwh": 0}, "balancing": SINGLE, "reserve_product": CALLED}
    free = solve(50, BURSTS, **tables).solution.decisions
    tables["reserve_product"] = CALLED | {"bursts": True}
    quick, slow = (
        solve(50, BURSTS, continuous={"price": 50, "lead_minutes": x}, **tables).solution for x in (0, 60)
    )
    with pytest.raises(AuditError, match="only after activation"):
        audit(slow.problem, quick.decisions)
    with pytest.raises(AuditError, match="the baseline of battery"):
        audit(slow.problem, slow.decisions | free)


def day_with_reserve(data):
    products = [
        {"name": side, "direction": side, "price": "fcr", "closes": "D-1 07:30", "step_mw": 0.5, "max_mw": 1}
        | {"block_hours": 4, "bought_mw": {"file": data, "column": "bought"}, "endurance_hours": 1}
        for side in ("up", "down")
    ]
    prices = {
        "revealed": "up",
        "method": "past_days",
        "samples": 2,
        "keep": 1,
        "series": {"fcr": {"file": data, "column": "fcr"}},
    }
    unused = {
        "auction": None,
        "uncertainty.ida2": None,
        "uncertainty.ida3": None,
        "day_ahead.offer": "quantity",
    }
    return trading_days.case(data, unused | {"reserve_product": products, "uncertainty.capacity": prices})


@pytest.fixture(scope="module")
def history():
    return trading_days.history().assign(bought=np.where(trading_days.HOURS.hour < 4, 0.0, 20.0))


def test_a_backtest_gets_the_awards_that_solve_and_clear_give(history):
    case = day_with_reserve(history)
    runs = run_day(case, SolveOptions())["strategies"]
    for name in ("up", "down"):
        cleared = windbid.clear(case, windbid.solve(case, auction=name)).query("volume_mw > 0")
        assert len(cleared)
        made = [row for row in runs["stochastic"]["trades"] if row[1] == name]
        assert made == cleared[["period", "market", "volume_mw", "price"]].to_numpy().tolist()
    assert min(row[0] for run in runs.values() for row in run["trades"] if row[1] in ("up", "down")) == 5


def test_steps_see_nothing_that_is_published_after_their_auction(history):
    spoiled = trading_days.spoiled(
        history.drop(columns="bought"), "2025-01-09 07:30Z", ["fcr", "spot", "wind", "up", "down"]
    )
    same, other = (
        windbid.solve(day_with_reserve(x), auction="up") for x in (history, spoiled.assign(bought=0.0))
    )
    pd.testing.assert_frame_equal(same.bids, other.bids)
    late = load_case(day_with_reserve(history[: trading_days.DAY + " 11:00"]))
    with pytest.raises(MissingDataError, match="no value for 12 periods"):
        windbid.clear(late, same)
