"""Days that go wrong, through the calls that a trader makes."""

import json
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pandas as pd
import pytest
from pytest import approx

import windbid
from windbid.reports.results import trades as trades_module
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import SolveOptions

from support import CASES
from trading_days import case, history

FAULTS = CASES.parent / "faults"


def files(name):
    return {key: FAULTS / name / f"{key}.csv" for key in ("trades", "meter")}


def test_a_missed_limit_is_named_with_its_clock_times_and_its_amount(tmp_path, caplog):
    windbid.solve(FAULTS / "low-battery-no-bids", tmp_path)
    [missed] = json.loads((tmp_path / "summary.json").read_text())["missed_limits"]
    assert (missed["periods"], missed["amount"], missed["unit"]) == ([1], approx(0.25, abs=0.005), "MW")
    for text in (caplog.text, (tmp_path / "report.html").read_text()):
        assert f"{missed['limit']} cannot be kept" in text and "from 00:00 to" in text


def test_a_group_is_bid_beside_reserve_that_is_activated():
    result = windbid.solve(FAULTS / "exclusive-infeasible")
    assert result.status == "optimal" and result.objective > 0


def test_an_award_in_the_case_overrules_the_gates_offer():
    lost, noon = FAULTS / "lost-award", windbid.solve(FAULTS / "lost-award")
    keys = {"gate": noon, "overrides": {"reserve_product.fcr.awarded_mw": 0}}
    assert windbid.solve(lost, auction="ida", trades=lost / "trades.csv", **keys).objective == approx(120)
    assert windbid.settle(lost, **files("lost-award"), **keys).realised_profit == approx(0)
    assert windbid.settle(lost, **files("lost-award"), gate=noon).realised_profit == approx(160)


def test_reserve_that_an_empty_battery_could_not_hold_is_charged_with_a_warning():
    result = windbid.settle(FAULTS / "settle-pays-unheld-reserve", **files("settle-pays-unheld-reserve"))
    assert result.realised_profit == approx(-550)
    assert any("was missed by 1 MW from 00:00 to 03:00" in note for note in result.notes)


@pytest.mark.parametrize(("impact", "price", "profit"), [(False, 50, 0), (True, 45, -100)])
def test_published_prices_move_only_when_asked(impact, price, profit):
    folder = FAULTS / "clear-moves-published-price"
    made = windbid.clear(folder, windbid.solve(folder), impact=impact)
    assert made["price"].tolist() == approx([price])
    settled = windbid.settle(folder, trades=made, meter=folder / "meter.csv", impact=impact)
    assert settled.realised_profit == approx(profit, abs=1e-4)


def test_stored_energy_is_not_called_cash():
    result = windbid.settle(FAULTS / "final-value-called-cash", **files("final-value-called-cash"))
    assert [result.summary[key] for key in ("cash", "stored_energy_value", "realised_profit")] == [
        -50,
        70,
        20,
    ]
    assert "cash of -50.00, and 70.00 of stored energy" in str(result)


def test_a_repeated_trade_and_a_volume_in_kw_are_named_by_their_row(caplog):
    folder, keys = FAULTS / "duplicate-trades", {"auction": "ida", "overrides": {"reserve_product": []}}
    windbid.solve(folder, trades=folder / "twice.csv", **keys)
    assert "4" in (warning := next(x for x in caplog.messages if "repeats the trade of line 3" in x)), warning
    with pytest.raises(windbid.InputError, match=r"2: .*-2000 MW is far beyond the plant's 4 MW"):
        windbid.solve(folder, trades=folder / "kw.csv", **keys)


def test_two_auctions_that_are_cleared_at_once_both_stay_and_so_do_the_link_and_the_mode(
    tmp_path, monkeypatch
):
    folder, real, link = FAULTS / "lost-award", tmp_path / "real.csv", tmp_path / "link.csv"
    shutil.copyfile(folder / "trades.csv", real)
    real.chmod(0o640)
    link.symlink_to(real)
    keys = {"overrides": {"reserve_product": []}}
    results = [windbid.solve(folder, auction=name, trades=link, **keys) for name in ("ida", "idb")]
    both, write = Barrier(2), trades_module.write_whole

    def write_when_both_have_read(*arguments):
        with pytest.raises(Exception):  # noqa: B017
            both.wait(0.3)
        write(*arguments)

    monkeypatch.setattr(trades_module, "write_whole", write_when_both_have_read)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda result: windbid.clear(folder, result, link, **keys), results))
    assert set(pd.read_csv(real)["market"]) == {"day_ahead", "ida", "idb"}
    assert link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o640


def test_perfect_foresight_trades_only_day_ahead():
    strategies = run_day(case(history(), {"uncertainty.*.keep": 1}), SolveOptions())["strategies"]
    assert {trade[1] for trade in strategies["perfect_foresight"]["trades"]} == {"day_ahead"}
    assert {trade[1] for trade in strategies["stochastic"]["trades"]} == {"day_ahead", "ida2", "ida3"}


def test_a_final_level_that_is_missed_is_bought_back_at_the_days_highest_price():
    data = history()
    data.loc["2025-01-10", "wind"] = 0.0
    keys = {"auction": [], "uncertainty.ida2": None, "uncertainty.ida3": None, "grid": {"import_mw": 0}}
    keys |= {"battery.b.self_discharge_per_hour": 0.01, "battery.b.wear_cost": 0}
    record = run_day(case(data, keys), SolveOptions())
    totals = record["strategies"]["stochastic"]["totals"]
    assert (short_mwh := -totals["forfeited_mwh"]) >= 3 * (1 - 0.99**24)
    assert totals["handover_cost"] == approx(short_mwh / 0.9 * data.loc["2025-01-10", "spot"].max(), rel=1e-4)
    assert any("battery.b.final_mwh was missed" in note for note in record["warnings"])
