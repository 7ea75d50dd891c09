"""Histories as plants really have them: curtailed, with dead meters, in other units, and with holidays."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.errors import InputError
from windbid.models.case import delivery
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.spec import FactorSpec, skip_overrides

FARM = {"w": Limit(0, 25, "wind.f.capacity_mw")}
DAYS = 60


def mean_of(factor, series="w"):
    return factor.probability @ factor.series[series]


@pytest.fixture
def farm(hourly, wander):
    """A forecast around 12 MW, and an output that misses it by 1 MW."""
    forecast = (12 + 4 * wander(DAYS, 0.9)).clip(0.5, 24)
    return hourly(DAYS, mw=(forecast + wander(DAYS, 0.5)).clip(0, 25), fc=forecast)


@pytest.fixture
def output(load):
    def generated(frame, method=None, **keys):
        series = {"file": frame, "column": "mw", "forecast": "fc"} | keys
        factors, notes = load({"w": {"method": method, "series": {"w": series}}}, limits=FARM)
        return factors["w"], notes

    return generated


def follows_forecast(factor, frame):
    return np.abs(mean_of(factor) - frame["fc"].to_numpy()[-24:]).max() < 1


@pytest.mark.parametrize("method", ["regression", "forecast_errors", "normal"])
def test_skipped_periods_are_unknown_and_the_rest_of_their_day_counts(method, farm, output):
    # Every day has some, so no day would be left if they cost the whole of it.
    farm["curtailed"] = (farm.index.hour + farm.index.day % 3).isin([11, 12, 13, 14])
    farm.loc[farm["curtailed"], "mw"] = 0
    learnt, notes = output(farm, method)
    assert "name those periods in `skip`" in notes
    assert not follows_forecast(learnt, farm) or learnt.series["w"][:, 12].std() > 4
    skipped, notes = output(farm, method, skip={"curtailed": 1})
    assert follows_forecast(skipped, farm)
    assert skipped.series["w"][:, 12].std() < 2
    assert "skip" not in notes


def test_ranges_are_local_and_a_day_as_their_end_is_included(load, hourly):
    frame = hourly(6, mw=np.arange(144.0))
    calendar = Calendar.for_day(dt.date(2024, 7, 13), "Etc/GMT-2")
    skip = [{"from": dt.date(2024, 7, 9), "to": "2024-07-10"}]
    skip += [{"from": dt.datetime(2024, 7, 11, 5, 30), "to": "2024-07-11T06:00Z"}]
    series = {"file": frame, "column": "mw", "skip": skip}
    factor = load({"w": {"method": "past_days", "series": {"w": series}}}, calendar)[0]["w"]
    assert factor.labels == ("2024-07-11",)
    assert np.flatnonzero(factor.series["w"][0] != np.arange(70, 94)).tolist() == [5, 6, 7]


@pytest.mark.parametrize(
    ("skip", "message"),
    [
        ({"from": "2024-07-01"}, "`from` and `to`"),
        ([{"from": "July", "to": "May"}], "not a day"),
        ("x", "COLUMN"),
    ],
)
def test_a_skip_that_cannot_be_read_is_refused(skip, message):
    with pytest.raises(ValueError, match=message):
        FactorSpec(revealed="delivery", series={"w": {"file": "a.csv", "column": "mw", "skip": skip}})


def test_a_run_adds_its_own_curtailment_to_the_cases_skips(farm, output):
    own = farm.index[farm.index.hour.isin([11, 12])]
    farm.loc[own, "mw"], farm["stop"] = 0, "no"
    series = {"file": farm, "column": "mw", "forecast": "fc", "skip": {"stop": True}}
    specs = {"x": FactorSpec(revealed="delivery", series={"w": series})}
    ((key, skip),) = skip_overrides(specs, "w", own, 60).items()
    assert (key, len(skip), skip[0]) == ("uncertainty.x.series.w.skip", DAYS + 1, {"stop": True})
    assert follows_forecast(output(farm, skip=skip)[0], farm)


@pytest.mark.parametrize(
    ("value", "words"), [(0, "is zero against its forecast"), (7.25, "repeats one value")]
)
def test_a_dead_or_stuck_meter_is_left_out_and_named(value, words, farm, output):
    farm.loc["2024-07-06":, "mw"] = value
    factor, notes = output(farm)
    assert follows_forecast(factor, farm)
    assert f"{words} on 2024-07-06 to 2024-07-12" in notes
    assert "available_mw" in notes


def test_a_calm_and_rated_power_that_were_forecast_are_no_faults(farm, output):
    farm.loc["2024-07-01":"2024-07-03", ["mw", "fc"]] = 0, 0.4
    farm.loc["2024-06-01":"2024-06-03", ["mw", "fc"]] = 25, 24
    assert output(farm)[1] == ""


@pytest.mark.parametrize(
    ("column", "per_mw", "more", "keys"),
    [
        ("Quantity", 0.25, {"Unit": "MWh"}, {}),
        ("Export (kWh)", 250, {}, {}),
        ("power_kw", 1000, {}, {}),
        ("value", 250, {}, {"unit": "kWh"}),
        ("Export (MWh)", 1, {}, {"unit": "MW"}),
        ("Export (kW)", 1000, {}, {"scale": 0.001}),
        ("Export (kW)", 2000, {}, {"scale": 0.5, "unit": "kW"}),
    ],
)
def test_units_become_mw(column, per_mw, more, keys, load):
    times = pd.date_range(end="2024-07-13", periods=96 * 3, freq="15min", tz="UTC")
    series = {"file": pd.DataFrame({column: 8 * per_mw, **more}, times), "column": column} | keys
    factors, _ = load({"w": {"method": "past_days", "series": {"w": series}}}, limits=FARM)
    assert mean_of(factors["w"]) == pytest.approx(8)


def test_energy_is_divided_by_each_rows_own_length_and_a_price_is_not(load):
    hours = pd.date_range("2024-07-09", periods=48, freq="h", tz="UTC")
    quarters = pd.date_range("2024-07-11", periods=192, freq="15min", tz="UTC")
    frame = pd.concat([pd.DataFrame({"a": 8.0}, hours), pd.DataFrame({"a": 2.0}, quarters)]).assign(
        Unit="MWh", b=50
    )
    series = {"w": {"file": frame, "column": "a"}, "p": {"file": frame, "column": "b"}}
    factor = load({"x": {"method": "past_days", "series": series}}, limits=FARM)[0]["x"]
    assert (set(factor.series["w"].flat), set(factor.series["p"].flat)) == ({8}, {50})


def test_a_forecast_keeps_its_own_stated_unit(farm, output):
    frame = farm.assign(mw=farm["mw"] * 1000).rename(columns={"fc": "fc (MW)"})
    assert follows_forecast(output(frame, forecast="fc (MW)", unit="kW")[0], farm)


@pytest.mark.parametrize("by_file", [False, True])
def test_two_currencies_need_a_rate(by_file, load, hourly, tmp_path):
    frame = hourly(8, Price=[215.0] * 96 + [50.0] * 96, Currency=["PLN"] * 96 + ["EUR"] * 96)
    for code, rows in frame.groupby("Currency"):
        rows = rows[["Price"]].add_suffix(f" [{code}/MWh]") if by_file else rows
        rows.to_csv(tmp_path / f"{code}.csv", index_label="time")
    series = {"file": "*.csv", "column": "Price"}
    with pytest.raises(InputError, match=r"in PLN, but from 2024-07-10T00:00:00Z in EUR\. Set `rates`"):
        load({"p": {"method": "past_days", "series": {"p": series}}})
    factors, _ = load({"p": {"method": "past_days", "series": {"p": series | {"rates": {"PLN": 4.3}}}}})
    assert factors["p"].series["p"] == pytest.approx(50)


def test_a_rate_without_a_stated_currency_is_refused(load, hourly):
    with pytest.raises(InputError, match="states no currency"):
        load({"p": {"series": {"p": {"file": hourly(20, p=1.0), "column": "p", "rates": {"PLN": 4.3}}}}})


def price_case(frame, **keys):
    return {
        "delivery": {"day": "2024-07-13", "timezone": "UTC"} | keys,
        "day_ahead": {"price": "p"},
        "wind": [{"name": "f", "capacity_mw": 1, "output": 1, "curtailable": False}],
        "uncertainty": {
            "p": {"revealed": "day_ahead", "keep": 1, "series": {"p": {"file": frame, "column": "p"}}}
        },
    }


@pytest.mark.parametrize(("country", "price"), [(None, 90), ("DE", 90), ("DE-BY", 40)])
def test_a_public_holiday_is_priced_as_a_sunday(country, price):
    times = pd.date_range("2024-02-05", "2024-05-30", freq="h", tz="UTC")
    is_off = (times.day_of_week >= 5) | times.strftime("%m-%d").isin(
        ["03-29", "04-01", "05-01", "05-09", "05-20"]
    )
    frame = pd.DataFrame(
        {"p": np.where(is_off, 40, 90) + np.random.default_rng(0).normal(size=len(times))}, times
    )
    corpus_christi = price_case(frame, day="2024-05-30", country=country)
    assert mean_of(windbid.check(corpus_christi).problem.tree.factors[0], "p").mean() == pytest.approx(
        price, abs=6
    )


@pytest.mark.parametrize(
    ("country", "message"), [("Germany", "ISO code"), ("DE-XX", "no region XX; it has BB")]
)
def test_an_unknown_country_is_refused(country, message, hourly):
    with pytest.raises(InputError, match=message):
        windbid.load_case(price_case(hourly(9, p=1.0), country=country))


@pytest.mark.parametrize(("word", "day"), [("today", 14), ("tomorrow", 15)])
def test_the_day_may_be_today_or_tomorrow_by_the_local_clock(word, day, hourly, monkeypatch):
    monkeypatch.setattr(delivery, "_now", lambda: dt.datetime(2024, 7, 13, 22, 30, tzinfo=dt.UTC))
    case = windbid.load_case(price_case(hourly(9, p=1.0), day=word, timezone="Europe/Oslo"))
    assert case.document()["delivery"]["day"] == dt.date(2024, 7, day)
    with pytest.raises(InputError, match="time zone"):
        windbid.load_case(price_case(hourly(9, p=1.0), day=word, timezone="Oslo"))


def findings(frame):
    case = {
        "delivery": {"day": "2024-07-13", "timezone": "UTC"},
        "day_ahead": {"price": 50},
        "balancing": {"surplus_price": 40, "shortfall_price": 60},
        "wind": [{"name": "f", "capacity_mw": 25, "output": "w"}],
        "uncertainty": {
            "w": {
                "revealed": "delivery",
                "keep": 2,
                "series": {"w": {"file": frame, "column": "mw", "forecast": "fc"}},
            }
        },
    }
    return "\n".join(windbid.check(case).problem.notes)


def test_check_names_what_a_fit_would_take_for_weather(farm):
    assert findings(farm) == ""
    assert "flat top at 15 MW" in findings(farm.assign(mw=farm["mw"].clip(upper=15)))
    smaller = farm["mw"] * np.where(farm.index < "2024-06-15", 0.6, 1)
    assert "change its capacity around 2024-06-15" in findings(farm.assign(mw=smaller))
    assert "60 minutes behind its forecast" in findings(farm.assign(mw=farm["mw"].shift()))
    quarters = pd.date_range("2024-07-01", "2024-07-13 23:45", freq="15min", tz="UTC")
    finer = pd.concat([farm[:"2024-06-30"], farm.reindex(quarters, method="ffill")])
    assert "from rows of 60 minutes to 15 on 2024-07-01" in findings(finer)
