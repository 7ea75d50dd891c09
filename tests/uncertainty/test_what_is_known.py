"""No scenario depends on what was published after its gate, and one past spike stays one scenario."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.errors import InputError, MissingDataError
from windbid.series.times.calendar import Calendar

from support import ROOT

DAY = Calendar.for_day(dt.date(2024, 7, 13), "UTC")


@pytest.mark.parametrize("spelling", ["update", "Update", "table"])
def test_a_feature_that_is_a_later_update_counts_only_once_it_is_published(spelling, load, hourly, wander):
    wind = 10 + 2 * wander(40, 0.9)
    frame = hourly(
        40, p=90 - 4 * wind + wander(40, 0), mw=wind, fc=wind + wander(40, 0.8), update=wind + 0.01
    )
    spoilt = frame.assign(update=frame["update"].mask(frame.index >= "2024-07-13", 0))

    def prices(data, calendar):
        feature = {"file": data, "column": "UPDATE"} if spelling == "table" else spelling
        updates = [{"column": "update", "published": "D 08:00"}]
        tables = {
            "p": {"features": [feature], "series": {"p": {"file": data, "column": "p"}}},
            "w": {"series": {"w": {"file": data, "column": "mw", "forecast": "fc", "updates": updates}}},
        }
        factors, notes = load(tables, calendar)
        return factors["p"].series["p"].mean(), notes

    assert prices(frame, DAY)[0] == prices(spoilt, DAY)[0]
    assert "published at D 08:00, after this gate" in prices(frame, DAY)[1]
    later = replace(DAY, gate=dt.time(10), gate_days_later=0)
    assert prices(spoilt, later)[0] > prices(frame, later)[0] + 5


def test_a_feature_that_is_the_measured_column_under_a_shorter_name_is_refused(load, hourly, wander):
    frame = hourly(20, p=wander(20, 0), **{"Wind (MW)": 5 + wander(20, 0)})
    tables = {
        "p": {"features": ["wind"], "series": {"p": {"file": frame, "column": "p"}}},
        "w": {"series": {"w": {"file": frame, "column": "Wind (MW)"}}},
    }
    with pytest.raises(InputError, match="what `w` turns out to be"):
        load(tables)


@pytest.fixture
def feed(tmp_path):
    """Writes a feed's file from (first day, last day, value, time of issue)."""

    def write(name, *versions):
        rows = [
            f"{time:%FT%TZ},{value},{issued}"
            for first, last, value, issued in versions
            for time in pd.date_range(f"2024-07-{first:02}", f"2024-07-{last:02} 23:00", freq="h")
        ]
        (tmp_path / name).write_text("\n".join(["time_utc,value,issued", *rows]))
        return name

    return write


def test_a_feeds_file_is_read_by_the_newest_row_issued_by_the_decision(feed, load, tmp_path):
    measured = feed(
        "mw.csv",
        (9, 11, 5, "2024-07-12T01:00Z"),
        (10, 10, 6, "2024-07-12T11:59Z"),
        (9, 11, 9, "2024-07-12T12:01Z"),
    )
    forecast = feed(
        "fc.csv",
        (9, 13, 5, "2024-07-08T06:00Z"),
        (9, 9, 99, "2024-07-09T06:00Z"),  # After that day's own gate.
        (13, 13, 10, "2024-07-12T06:00Z"),
        (13, 13, 20, "2024-07-12T18:00Z"),
    )
    series = {"file": measured, "column": "value", "forecast": "value", "forecast_file": forecast}
    tables = {"w": {"method": "forecast_errors", "series": {"w": series}}}
    assert load(tables)[0]["w"].series["w"][:, 0].tolist() == [10, 11, 10]
    assert load(tables, replace(DAY, gate=dt.time(22)))[0]["w"].series["w"][:, 0].tolist() == [24, 24, 24]
    assert windbid.read(tmp_path / measured).iloc[0] == 9
    assert windbid.read(tmp_path / measured, as_of="2024-07-12T02:00Z").iloc[24] == 5


def test_history_that_a_feed_fetched_afterwards_is_learnt_from_but_gives_no_later_forecast(feed, load):
    measured = feed("mw.csv", (9, 20, 6, "2024-08-01T00:00Z"), (9, 20, 7, "2024-08-02T00:00Z"))
    forecast = feed("fc.csv", (9, 13, 5, "2024-07-12T06:00Z"))
    series = {"file": measured, "column": "value", "forecast": "value", "forecast_file": forecast}
    tables = {"w": {"method": "forecast_errors", "series": {"w": series}}}
    factors, notes = load(tables)
    assert factors["w"].series["w"][:, 0].tolist() == [6, 6, 6]
    assert "the feed began after this decision" in notes
    assert "fetched after their own day's gate" in notes
    feed("fc.csv", (9, 13, 5, "2024-08-01T00:00Z"))
    with pytest.raises(MissingDataError, match="issued by 2024-07-12 12:00"):
        load(tables)


def test_a_row_that_reached_a_running_feed_late_is_not_seen_before(feed, load):
    measured = feed("mw.csv", (9, 10, 6, "2024-07-11T01:00Z"), (11, 11, 7, "2024-07-12T13:00Z"))
    factors, _ = load({"w": {"method": "past_days", "series": {"w": {"file": measured}}}})
    assert factors["w"].labels == ("2024-07-09", "2024-07-10")


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    ("spike", "when"), [(-3000, slice(-240, -216)), (4000, [-54]), (900, [-102, -500, -731])]
)
def test_past_spikes_do_not_move_the_likely_scenarios(spike, when, relative, load, hourly, wander):
    prices = 50 + 2 * wander(60, 0)
    prices[when] = spike
    frame = hourly(60, p=prices, base=50.0)
    series = {"file": frame, "column": "p"} | ({"relative_to": "base"} if relative else {})
    tables = {
        "base": {"revealed": "day_ahead", "keep": 1, "series": {"base": {"file": frame, "column": "base"}}},
        "p": {"revealed": "day_ahead", "keep": 4, "series": {"p": series | {"known_until": "midnight"}}},
    }
    factor = load(tables)[0]["p"]
    paths, is_likely = factor.series["p"], factor.probability > 0.1
    assert np.abs(paths[is_likely] - 50).max() < 15
    assert paths.flat[np.abs(paths).argmax()] == pytest.approx(spike, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_after_one_spike_a_battery_trades_no_more_than_it_holds_at_the_usual_price(seed):
    case = ROOT / "tests" / "uncertainty" / "price-spike"
    result = windbid.solve(case, auction="ida", overrides={"uncertainty.ida.seed": seed})
    prices = result.solution.problem.tree.factor_of["ida"].series["ida"].mean(axis=1)
    assert sorted(prices) == pytest.approx([-3000, 50, 50, 50], abs=10)
    volumes = [np.interp(50, rows["price"], rows["volume_mw"]) for _, rows in result.bids.groupby("period")]
    assert abs(sum(volumes)) <= 1


@pytest.mark.parametrize("keep", [1, 4, None])
def test_a_quantity_does_not_bet_on_a_past_spike(keep):
    case = ROOT / "tests" / "uncertainty" / "price-spike"
    overrides = {"auction.ida.offer": "quantity", "uncertainty.ida.keep": keep}
    factor = windbid.solve(case, auction="ida", overrides=overrides).solution.problem.tree.factor_of["ida"]
    assert factor.probability @ factor.series["ida"] == pytest.approx(50, abs=1)
