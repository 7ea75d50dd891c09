"""A real plant through its day, and through every kind of trouble."""

import json
import re
import time

import numpy as np
import pandas as pd
import pytest
from desks import ALONE, Site

import windbid
from windbid.desk.book import open_book
from windbid.extend import Policy
from windbid.feeds.registry import service_for

import trading_days
from feed_server import in_turn
from support import run_windbid
from trading_days import DAY

METERED = {"meter.file": "meter.csv"}
GATES = {"day_ahead": "2025-01-09 11:45", "ida2": "2025-01-09 21:45", "ida3": "2025-01-10 09:45"}


def steps(site, kind, day=DAY):
    with open_book(site.book) as book:
        return book.latest(pd.Timestamp(day).date(), kind)


def order(site, auction):
    return json.loads((site.book / "orders" / f"{DAY}-{auction}.json").read_text())


def test_a_day_is_bid_dispatched_and_settled_as_the_commands_would(tmp_path):
    site = Site(tmp_path, METERED)
    assert site.run("2025-01-09 11:00") == []
    assert site.run(GATES["day_ahead"]) == [("bid", "day_ahead", "optimal")]
    assert site.run(GATES["day_ahead"]) == site.run("2025-01-09 12:00") == []
    solved = windbid.solve(site.case)
    pd.testing.assert_series_equal(site.bids(DAY, "day_ahead")["volume_mw"], solved.bids["volume_mw"])
    assert site.run(GATES["ida2"]) == [("clear", "day_ahead", "inferred"), ("bid", "ida2", "optimal")]

    site.meter("2025-01-10 09:00", battery_mw=0.25)
    assert site.run(GATES["ida3"])[1:] == [("dispatch", "10", "planned"), ("bid", "ida3", "optimal")]
    status = windbid.status(site.book)
    assert (status.levels, status.attention) == ({"battery.b": pytest.approx(3 - 9 * 0.25)}, [])
    assert "ida3 for 2025-01-10" in status.next_gate[1]
    assert pd.read_csv(site.book / "setpoints.csv")["period"].min() == 10
    assert "Planned levels" in (site.book / "status.html").read_text()

    site.meter("2025-01-10 11:00", battery_mw=0.25)
    site.run("2025-01-10 11:45")
    midnight = steps(site, "dispatch")["12"].data["levels_at_midnight"]["battery.b"]
    tomorrow = {f"battery.b.{key}": x for key, x in midnight.items()} | {"delivery.day": "2025-01-11"}
    expected = windbid.solve(site.case, overrides=tomorrow).expected_profit
    assert steps(site, "bid", "2025-01-11")["day_ahead"].data["expected_profit"] == pytest.approx(expected)

    site.run("2025-01-11 00:30")
    assert "has no reading" in windbid.statement(site.book, DAY, DAY).warnings[0]
    assert "ida2 for 2025-01-11 got no order" in site.alerts()
    site.meter("2025-01-11 00:00", battery_mw=0.1)
    site.run("2025-01-11 00:40")

    def settled():
        rows = [row for entry in steps(site, "clear").values() for row in entry.data["trades"]]
        trades = pd.DataFrame(rows, columns=["period", "market", "volume_mw", "price"])
        profit = windbid.settle(site.case, trades=trades, meter=tmp_path / "meter.csv").realised_profit
        assert windbid.statement(site.book, DAY, DAY).realised_profit == pytest.approx(profit)
        return trades, profit

    trades, first = settled()
    cleared = windbid.clear(site.case, solved)
    assert trades.query("market == 'day_ahead'")["volume_mw"].tolist() == pytest.approx(
        cleared["volume_mw"].tolist()
    )
    assert steps(site, "deliver")[""].data["levels"]["battery.b"]["initial_mwh"] == pytest.approx(0.6)

    (site.book / "trades.csv").write_text("time_utc,market,volume_mw,price\n2025-01-10T05:00Z,ida2,1,70\n")
    assert site.run("2025-01-11 00:45") == [("clear", "ida2", "supplied"), ("settle", "", "settled")]
    trades, second = settled()
    assert trades.query("market == 'ida2'").to_numpy().tolist() == [[6, "ida2", 1, 70]]
    site.meter("2025-01-11 00:00", battery_mw=0.05)
    site.run("2025-01-11 00:50")
    third = settled()[1]
    assert windbid.statement(site.book, DAY, DAY).revisions["realised_profit"].tolist() == pytest.approx(
        [first, second, third]
    )


def test_without_a_forecast_every_gate_gets_a_fallback_and_a_late_one_replaces_it(tmp_path):
    site, late = Site(tmp_path), ["forecast", "evening", "morning"]
    assert site.run("2025-01-09 11:35", late) == [("bid", "day_ahead", "fallback")]
    assert order(site, "day_ahead")["comment"] == "windbid fallback"
    recent = site.data["wind"]["2025-01-03":"2025-01-09 11:00"]
    mean_mwh = recent.groupby(recent.index.hour).mean().sum()
    assert site.bids(DAY, "day_ahead")["volume_mw"].sum() == pytest.approx(mean_mwh, abs=3)
    assert re.search("`wind` from the mean of recent days.*`forecast` has no value", site.alerts())
    done = run_windbid("status", site.book, "--no-report")
    assert (done.returncode, "got a fallback order" in done.stdout) == (4, True)
    assert site.run("2025-01-09 11:40", late) == []
    assert site.run("2025-01-09 11:50") == [("bid", "day_ahead", "optimal")]
    assert order(site, "day_ahead")["comment"] == "windbid" and "better bids now" in site.alerts()
    assert ("bid", "ida2", "fallback") in site.run(GATES["ida2"], late)
    assert site.run(GATES["ida3"], late)[1:] == [("dispatch", "10", "fallback"), ("bid", "ida3", "fallback")]
    assert len(order(site, "ida3")["curves"]) == 12


@pytest.mark.parametrize(
    ("reply", "why"), [((503, "down"), "answered 503"), ('{"unix_seconds": [17', "cut short")]
)
def test_with_its_price_feed_down_from_the_start_the_farm_is_still_sold(reply, why, server, tmp_path):
    feed = {"file": "spot.csv", "service": "energy-charts", "dataset": "day_ahead", "area": "DK1"}
    spot = {"uncertainty.price.series.spot": {"file": "spot.csv", "column": "value"}}
    site = Site(tmp_path, spot | {"feed": [feed | {"base_url": server.url}]})
    server.answer = in_turn(reply)
    assert site.run(GATES["day_ahead"]) == [("bid", "day_ahead", "fallback")]
    forecast = site.data["forecast"][DAY].to_numpy()
    assert site.bids(DAY, "day_ahead")["volume_mw"].tolist() == pytest.approx(
        np.floor(10 * forecast + 1e-9) / 10
    )
    assert site.run(GATES["ida2"]) == [("bid", "ida2", "fallback")]
    assert not site.bids(DAY, "ida2")["volume_mw"].any()
    assert site.alerts().count(why) == 1 and "day_ahead for 2025-01-10 are not in" in site.alerts()
    assert list(windbid.status(site.book, report=False).feeds["state"]) == ["failed"]

    prices = site.data["spot"][:DAY]
    server.answer = in_turn(
        {"unix_seconds": [int(x.timestamp()) for x in prices.index], "price": list(prices)}
    )
    assert ("bid", "ida3", "optimal") in site.run(GATES["ida3"])
    assert not any("the feed" in text for text in windbid.status(site.book, report=False).attention)


def test_with_a_dead_meter_the_levels_follow_the_setpoints_and_the_gate_gets_its_order(tmp_path):
    site = Site(tmp_path, METERED)
    site.run(GATES["day_ahead"])
    site.meter("2025-01-10 02:00", battery_mw=0.5)
    site.run("2025-01-10 02:05")
    plan = pd.read_csv(site.book / "setpoints.csv").query("asset == 'battery.b'").set_index("period")
    assert "meter" not in site.alerts()
    assert ("bid", "ida3", "optimal") in site.run(GATES["ida3"])
    assert windbid.status(site.book, report=False).levels["battery.b"] == pytest.approx(
        plan["stored_mwh"][9], abs=1e-4
    )
    assert "the meter is dead" in site.alerts() and "since 2025-01-10T02:00:00Z" in site.alerts()
    site.meter("2025-01-10 10:00")
    site.run("2025-01-10 10:05")
    assert not any("meter" in text for text in windbid.status(site.book, report=False).attention)


class Failing(Policy):
    NAME = "failing"

    def bid(self, auction):
        raise ZeroDivisionError("oops")


def test_a_failed_solve_gives_the_forecast_and_a_broken_solver_the_farm_alone(tmp_path, monkeypatch):
    site = Site(tmp_path)
    assert site.run(GATES["day_ahead"], policy=Failing) == [("bid", "day_ahead", "fallback")]
    assert "the forecast bid as a quantity, since ZeroDivisionError: oops" in site.alerts()
    monkeypatch.setattr("highspy.Highs.run", lambda _: 1 / 0)
    assert site.run(GATES["ida2"])[-1] == ("bid", "ida2", "fallback")
    assert "ida2 for 2025-01-10 got a fallback order, with no volume at all" in site.alerts()
    assert ("bid", "day_ahead", "fallback") in site.run("2025-01-10 11:45")
    assert site.bids("2025-01-11", "day_ahead")["volume_mw"].sum() == pytest.approx(
        site.data["forecast"]["2025-01-11"].sum(), rel=0.15
    )


def test_an_alert_that_the_command_fails_on_is_sent_by_the_next_run(tmp_path):
    site = Site(tmp_path, ALONE)
    site.run("2025-01-09 11:00")
    site.run("2025-01-09 12:05", overrides={"desk.alert": ["no-such-command"]})
    assert "`no-such-command` cannot be run" in windbid.status(site.book, report=False).attention[0]
    site.run("2025-01-09 12:10")
    site.run("2025-01-09 12:15")
    assert site.alerts().count("got no order") == 1
    overdue = windbid.status(site.book, now="2025-01-11 12:00", report=False).attention
    assert len(overdue) == 1 and "a run was due" in overdue[0]


def test_a_reserve_auction_and_energy_bids_of_a_real_plant(tmp_path):
    column = {"file": "history.csv", "column": "fcr"}
    product = {"name": "fcr", "direction": "down", "price": "fcr", "max_mw": 0.5, "closes": "D-1 11:30"}
    markets = {
        "reserve_product": [product | {"assets": ["b"]}],
        "uncertainty.fcr": {
            "revealed": "settlement",
            "method": "past_days",
            "samples": 1,
            "series": {"fcr": column},
        },
        "continuous": {"price": column | {"column": "spot"}},
        "balancing_energy": [{"name": "mfrr", "up_price": column | {"column": "up"}, "up_activated": 1}],
    }
    site = Site(tmp_path, ALONE | METERED | markets)
    site.data.loc[DAY, "up"] = 500.0
    assert site.run("2025-01-09 11:15") == [("bid", "fcr", "optimal")]
    site.run(GATES["day_ahead"])
    assert ("clear", "fcr", "inferred") in site.run("2025-01-09 12:05")
    for hour in range(3):
        site.meter(f"2025-01-10 0{hour}:00")
        site.run(f"2025-01-10 0{hour}:05")
    sent = pd.concat(map(pd.read_csv, sorted(site.book.glob("orders/*-period-*"))))
    sent_mw = sent.groupby("market")["volume_mw"].sum()
    site.meter("2025-01-11 00:00")
    site.run("2025-01-11 00:30")
    by_source = windbid.statement(site.book, DAY, DAY).by_source
    assert by_source["balancing_energy.mfrr"] == pytest.approx(500 * sent_mw["mfrr"]) != 0
    assert by_source["reserve_product.fcr"] > 0


def test_the_plants_own_curtailment_is_not_learnt_as_weather(tmp_path):
    wind = {"file": "meter.csv", "column": "w_mw", "forecast": "forecast", "forecast_file": "history.csv"}
    site = Site(tmp_path, ALONE | METERED | {"uncertainty.wind.series.wind": wind, "battery": None})
    site.data.loc["2025-01-09 02:00", "spot"] = -400.0
    site.meter("2025-01-08 11:00")
    site.run("2025-01-08 11:45")
    site.meter("2025-01-09 02:00")
    site.run("2025-01-09 02:05")
    assert steps(site, "dispatch", "2025-01-09")["3"].data["setpoints_mw"]["wind.w"] == 0
    site.data.loc["2025-01-09 02:00", "wind"] = 0.0
    site.meter("2025-01-10 11:00")
    site.run("2025-01-10 11:45")
    hour = [{"from": "2025-01-09T02:00Z", "to": "2025-01-09T03:00Z"}]
    plain, skipping = (
        windbid.solve(site.case, overrides={"delivery.day": "2025-01-11"} | keys).expected_profit
        for keys in ({}, {"uncertainty.wind.series.wind.skip": hour})
    )
    expected = steps(site, "bid", "2025-01-11")["day_ahead"].data["expected_profit"]
    assert expected == pytest.approx(skipping) and expected != pytest.approx(plain)


def test_a_users_policy_gives_the_setpoints(tmp_path):
    class Trickling(Policy):
        NAME = "trickling"

        def dispatch(self, now):
            return {"battery.b": -0.125}

    site = Site(tmp_path, ALONE)
    for now in (GATES["day_ahead"], "2025-01-10 00:05"):
        site.run(now, policy=Trickling)
    assert steps(site, "dispatch")["1"].data["setpoints_mw"]["battery.b"] == pytest.approx(-0.125)


def test_a_meter_that_stopped_before_the_first_gate_is_reported(tmp_path):
    site = Site(tmp_path, ALONE | METERED)
    site.run("2025-01-09 08:00")
    assert site.alerts() == ""
    site.meter("2025-01-08 20:00")
    site.run("2025-01-09 09:00")
    assert "no reading has come since 2025-01-08T20:00:00Z" in site.alerts()


def test_a_case_that_does_not_fit_the_day_of_a_clock_change_stops_no_other_day(tmp_path):
    data = trading_days.history(pd.date_range("2025-10-18", "2025-10-29", freq="h", tz="UTC"))
    site = Site(
        tmp_path, ALONE | {"delivery.timezone": "Europe/Berlin", "wind.w.available_mw": [9] * 24}, data
    )
    assert ("bid", "day_ahead", "optimal") in site.run("2025-10-24 11:45")
    assert ("bid", "day_ahead", "fallback") in site.run("2025-10-25 11:45")
    assert "has 24 numbers, but the day has 25 periods" in site.alerts()
    assert ("bid", "day_ahead", "optimal") in site.run("2025-10-26 11:45")


@pytest.mark.parametrize("how", ["hangs", "dies"])
def test_on_the_real_clock_a_policy_that_hangs_or_kills_its_runs_misses_no_gate(how, tmp_path, monkeypatch):
    class Stuck(Policy):
        NAME = "stuck"

        def bid(self, auction):
            if how == "dies":
                raise SystemExit
            time.sleep(60)

    site, now = Site(tmp_path, ALONE), pd.Timestamp("2025-01-09 11:59:59Z").to_pydatetime()
    monkeypatch.setattr("windbid.api.run._time", lambda *_: now)
    monkeypatch.setattr("windbid.desk.bidding._LEAST_SECONDS", 3.0)
    for _ in range(2 * (how == "dies")):
        with pytest.raises(SystemExit):
            windbid.run(site.case, site.book, policy=Stuck)
    assert windbid.run(site.case, site.book, policy=Stuck).steps[0][1:] == ("bid", "day_ahead", "fallback")
    assert {"hangs": "no bids within 3 s", "dies": "2 runs died"}[how] in site.alerts()


def test_a_mended_policy_is_tried_again_but_staying_out_leaves_a_posted_fallback_standing(tmp_path):
    site, file = Site(tmp_path), tmp_path / "mine.py"

    def run(now, answer):
        file.write_text(
            f"from windbid.extend import Policy\nclass Mine(Policy):\n NAME = 'mine'\n bid = {answer}"
        )
        return [step[1:] for step in windbid.run(site.case, site.book, now=now, policy=file).steps]

    site.run(GATES["day_ahead"])
    site.publish(GATES["ida2"])
    assert run("2025-01-09 21:35", "lambda *_: 1 / 0")[-1] == ("bid", "ida2", "fallback")
    assert run("2025-01-09 21:36", "lambda *_: None") == []
    assert run("2025-01-09 21:37", "Policy.bid") == [("bid", "ida2", "optimal")]


def test_a_pretended_clock_stamps_nothing_from_a_real_service(server, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(type(service_for("energy-charts")), "URL", server.url)
    feed = {"file": "spot.csv", "service": "energy-charts", "dataset": "day_ahead", "area": "DK1"}
    server.answer = in_turn({"unix_seconds": [1736467200], "price": [1]})
    Site(tmp_path, {"feed": [feed]}).run("2025-01-09 08:00")
    assert (server.requests, "only feeds that have a base_url" in caplog.text) == ([], True)
