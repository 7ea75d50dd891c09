import datetime as dt
import json
import os

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy.signal import lfilter

import windbid
from windbid.cluster.days import on_day
from windbid.errors import InputError, MissingDataError
from windbid.reports.results.backtest import BacktestResult
from windbid.reports.tables.backtest import interval_of_sum
from windbid.runners.backtest.day import run_day
from windbid.runners.solution import SolveOptions

from support import CASES, DATA, ROOT, needs_real_data, run_windbid


@pytest.fixture
def case(tmp_path):
    small = {"uncertainty.*.keep": 2, "battery": None}
    file = windbid.example("vpp", tmp_path / "case")
    file.write_text(tomli_w.dumps(windbid.load_case(file, small).document()))
    return file


def test_the_command_settles_days_as_one_process_does_and_lists_those_without_data(client, case, tmp_path):
    out = tmp_path / "out"
    days = ("--from", "2025-06-16", "--to", "2025-06-27")
    key = client.security.tls_ca_file
    keys = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": key for name in ("CA_FILE", "CLIENT__CERT")}
    flags = ("--out", out, "--scheduler", client.scheduler.address)
    done = run_windbid("backtest", case, *days, *flags, env=os.environ | keys)
    assert done.returncode == 0, done.stderr
    assert "no data: 2025-06-26 to 2025-06-27" in done.stdout
    assert list(pd.read_csv(out / "skipped.csv")["day"]) == ["2025-06-26", "2025-06-27"]
    table, periods = pd.read_csv(out / "backtest.csv"), pd.read_csv(out / "periods.csv")
    assert list(table.columns[:3]) == ["day", "strategy", "profit"]
    profit = table.pivot(index="day", columns="strategy", values="profit")
    for day in ("2025-06-25", "2025-06-16"):
        alone = run_day(on_day(case, day), SolveOptions())["strategies"]
        assert dict(profit.loc[day]) == pytest.approx(
            {k: v["totals"]["profit"] for k, v in alone.items()}, rel=1e-9
        )
    history = pd.read_csv(case.with_name("history.csv"), comment="#", index_col="time_utc")
    assert list(periods["price"]) == list(history["day_ahead_eur_mwh"][periods["time_utc"]])
    assert periods["profit"].sum() == pytest.approx(table["profit"].sum())

    summary, totals = json.loads((out / "summary.json").read_text()), profit.sum()
    share = summary["strategies"]["stochastic"]["share_of_perfect_foresight"]
    assert share == pytest.approx(totals["stochastic"] / totals["perfect_foresight"])
    gain = summary["stochastic_less_point_forecast"]
    assert gain["total"] == pytest.approx(totals["stochastic"] - totals["point_forecast"], abs=1e-4)
    assert gain["low"] < gain["total"] < gain["high"]
    page = (out / "report.html").read_text()
    assert "2025-06-27" in page
    for text in (page, done.stdout):
        assert "Gain over the plain forecast" in text and "point_forecast" not in text

    # All is stored, so this scheduler is never called.
    again = windbid.backtest(case, "2025-06-17", "2025-06-26", out, scheduler="no address", report=False)
    assert list(again.table["profit"]) == pytest.approx(list(table["profit"][4:]))


def test_the_clock_change_is_a_day_of_23_periods_and_a_list_of_24_is_reported(client, case):
    assert windbid.backtest(case, "2025-03-30", "2025-03-30", scheduler=client).periods["period"].max() == 23
    listed = {"flexible_load.load.baseline": [10] * 24}
    result = windbid.backtest(case, "2025-03-30", "2025-03-31", overrides=listed, scheduler=client)
    assert "24 numbers" in result.skipped["reason"][0]
    assert "may bias" in result.warnings[0]


def test_what_cannot_be_backtested_is_bad_input(client, case, tmp_path):
    with pytest.raises(MissingDataError, match="its values run from"):
        windbid.backtest(case, "2020-01-01", "2020-01-02", scheduler=client)
    for arguments, cause in (
        ((case, "2025-06-02", "2025-06-01"), "before the first day"),
        ((case, "1/6/2025", "2025-06-01"), "written like"),
        ((CASES / "wind-alone", "2025-06-01", "2025-06-01"), "needs a `timezone`"),
    ):
        with pytest.raises(InputError, match=cause):
            windbid.backtest(*arguments)
    with pytest.raises(InputError, match="`column` of history"):
        windbid.backtest(
            CASES / "wind-alone", "2025-06-01", "2025-06-01", overrides={"delivery.timezone": "UTC"}
        )
    with pytest.raises(InputError, match="appear or vanish"):
        drained = {"battery.main.final_mwh": 2}
        windbid.backtest(windbid.example("vpp", tmp_path), "2025-06-01", "2025-06-01", overrides=drained)


def test_a_backtest_stopped_before_its_first_day_still_writes_its_files(case, tmp_path):
    records = {dt.date(2025, 6, 1): {"status": "pending", "reason": "stopped"}}
    result = BacktestResult(windbid.load_case(case), records, SolveOptions(), 0.0)
    result.write(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"] == "interrupted"
    assert "pending: 2025-06-01" in str(result)


@pytest.mark.parametrize(("days", "persistence"), [(10, 0), (10, 0.3), (30, 0.3), (300, 0.5)])
def test_the_interval_holds_its_level_on_short_runs_and_when_days_resemble_each_other(days, persistence):
    runs = lfilter([1], [1, -persistence], np.random.default_rng(0).standard_t(4, (4000, days)))
    low, high = np.transpose([interval_of_sum(daily) for daily in runs])
    assert 0.035 < np.mean((low > 0) | (high < 0)) < 0.07
    assert np.isnan(interval_of_sum(runs[0, :9])).all()


def test_the_gain_is_over_the_better_reference_and_is_split(case):
    def accounts(profit, imbalance_cost):
        totals = dict.fromkeys(("surplus_mwh", "shortfall_mwh", "curtailed_mwh"), 0)
        return {"totals": totals | {"profit": profit, "imbalance_cost": imbalance_cost, "status": "optimal"}}

    strategies = {
        "stochastic": accounts(100, 2),
        "point_forecast": accounts(80, 9),
        "curtailed_forecast": accounts(90, 5),
        "perfect_foresight": accounts(120, 0),
    }
    records = {dt.date(2025, 6, 1): {"status": "settled", "strategies": strategies, "warnings": []}}
    result = BacktestResult(windbid.load_case(case), records, SolveOptions(), 0.0)
    gain = result.summary["gain"]
    assert (gain["reference"], gain["total"]) == ("curtailed_forecast", 10)
    assert (gain["deliberate_imbalance"], gain["rest"]) == (3, 7)
    assert result.summary["stochastic_less_point_forecast"]["total"] == 20
    assert "may break your balancing agreement" in str(result)


@needs_real_data
def test_horns_rev_on_a_day_of_negative_prices_agrees_with_plain_arithmetic(client):
    case = windbid.load_case(ROOT / "benchmarks" / "cases" / "hornsrev.toml", folder=DATA.resolve())
    periods = windbid.backtest(case, "2017-10-29", "2017-10-29", scheduler=client).periods
    data = pd.read_csv(DATA / "dk1-2017-hornsrev" / "dk1_hornsrev_hourly.csv", index_col=0, parse_dates=True)
    real = data.loc[periods["time_utc"]].reset_index()
    negative = real["day_ahead_eur_mwh"] < 0
    assert (len(periods), negative.any()) == (4 * 25, True)
    assert not periods["sold_mw"][negative & (periods["strategy"] != "point_forecast")].any()
    imbalance = real["wind_mw"] - periods["curtailed_mw"] - periods["sold_mw"]
    settled = imbalance * real["down_eur_mwh"].where(imbalance > 0, real["up_eur_mwh"])
    assert list(periods["profit"]) == pytest.approx(
        list(real["day_ahead_eur_mwh"] * periods["sold_mw"] + settled), abs=1e-4
    )
