"""`regression` and the defaults, on synthetic histories whose truth is known."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from windbid.errors import InputError, MissingDataError
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.history import Timing
from windbid.uncertainty.methods.ridge import walk_forward, walk_forward_by_slot

DAYS = 200
TOMORROW = "2024-07-13"
HOUR = np.tile(np.arange(24), DAYS)
FARM = {"wind": Limit(0, 10, "wind.farm.capacity_mw")}


def column(frame, name, **keys):
    return {"file": frame, "column": name, **keys}


def price(frame, **keys):
    return {"price": {"revealed": "day_ahead", "series": {"spot": column(frame, "spot")}, **keys}}


def spread(frame, name="imbalance", **keys):
    series = {name: column(frame, name, relative_to="spot")}
    return {"late": {"revealed": "settlement", "series": series, **keys}}


def mean(factor, series):
    return np.average(factor.series[series], axis=0, weights=factor.probability)


def spreads_of(factors, name="imbalance"):
    return factors["late"].series[name] - factors["price"].series["spot"][factors["late"].parent]


@pytest.fixture
def market(hourly, wander):
    """Each MW of wind lowers the price by 3, and the imbalance price undoes half of a price's surprise."""
    forecast, surprise = (5 + 2 * wander(DAYS, 0.95)).clip(0, 10), 6 * wander(DAYS, 0.5)
    spot = 60 + 15 * np.sin(HOUR / 24 * 2 * np.pi) - 3 * forecast + surprise
    wind = (forecast + wander(DAYS, 0.7)).clip(0, 10)
    imbalance = spot - 0.5 * surprise + np.where(HOUR < 12, 8, -8) + 5 * wander(DAYS, 0.3)
    return hourly(DAYS, spot=spot, wind=wind, forecast=forecast, imbalance=imbalance)


def test_walking_forward_is_a_weighted_ridge_fit_on_the_days_before_each():
    rng = np.random.default_rng(0)
    x, y, penalties = rng.standard_normal((3, 30, 4)), rng.standard_normal((30, 4)), np.array([1.0, 2, 3])
    y[5] = np.nan
    predicted, _ = walk_forward(list(x), y, penalties, half_life_days=10, lag=2)
    for day in (12, 29):
        used = np.setdiff1d(np.arange(day - 1), 5)
        root = np.sqrt(np.repeat(0.5 ** ((day - 2 - used) / 10), 4) / 4)
        rows = np.vstack([x[:, used].reshape(3, -1).T * root[:, None], np.diag(np.sqrt(penalties))])
        fit = np.linalg.lstsq(rows, np.append(y[used].ravel() * root, np.zeros(3)))[0]
        assert predicted[day] == pytest.approx(fit @ x[:, day])


def test_the_fit_by_slot_learns_and_never_from_a_day_that_is_not_yet_known():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 3))
    y = x @ rng.standard_normal((3, 4))
    predicted = walk_forward_by_slot(x, y, 1e-6, half_life_days=100, lag=2)
    assert predicted[20:] == pytest.approx(y[20:], abs=1e-4)
    for day in range(30, 38):
        spoiled = np.where(np.arange(60)[:, None] < day - 1, y, 99)
        assert (walk_forward_by_slot(x, spoiled, 1e-6, 100, 2)[: day + 1] == predicted[: day + 1]).all()


@pytest.mark.parametrize("form", ["series", "column", "table"])
def test_a_stormy_forecast_lowers_tomorrows_prices(form, market, load):
    def expected(wind_mw):
        frame = market.copy()
        frame.loc[TOMORROW, "forecast"] = wind_mw
        feature = {"series": "wind", "column": "forecast", "table": column(frame, "forecast")}[form]
        wind = {"wind": {"series": {"wind": column(frame, "wind", forecast="forecast")}}}
        tables = price(frame, features=[feature]) | (wind if form == "series" else {})
        return mean(load(tables, timing=Timing(["spot"]))[0]["price"], "spot").mean()

    assert expected(3) - expected(8) == pytest.approx(3 * 5, rel=0.2)


@pytest.mark.parametrize(
    ("feature", "message"),
    [("imbalance", "not known at the gate"), ("measured", "what `wind` turns out to be"), ("rain", "rain")],
)
def test_a_feature_that_the_gate_cannot_know_is_refused(feature, message, market, load):
    frame = market.rename(columns={"wind": "measured"})
    wind = {"wind": {"series": {"wind": column(frame, "measured", forecast="forecast")}}}
    with pytest.raises(InputError, match=f"uncertainty.price.features: .*{message}"):
        load(price(frame, features=[feature]) | wind | spread(frame))


def test_a_spread_has_its_daily_shape_and_follows_the_cleared_price_only_if_given(market, load):
    alone = load(price(market, keep=6) | spread(market, keep=1))[0]
    assert np.ptp(spreads_of(alone), axis=0) == pytest.approx(0, abs=1e-9)
    assert spreads_of(alone)[0].reshape(2, 12).mean(axis=1) == pytest.approx([8, -8], abs=2.5)
    given = load(price(market, keep=6) | spread(market, keep=1, given="price"))[0]
    for spots, spreads in zip(given["price"].series["spot"].T, spreads_of(given).T, strict=True):
        assert (np.diff(spreads[np.argsort(spots)]) < 0).all()


def test_the_mean_depends_on_neither_the_seed_nor_the_reduction(market, load):
    one, other = (load(price(market, **keys))[0]["price"] for keys in ({}, {"seed": 1, "keep": 3}))
    assert mean(one, "spot") == pytest.approx(mean(other, "spot"))
    noisy = load(price(market, samples=3, restore_mean=False))[0]["price"]
    assert mean(noisy, "spot") != pytest.approx(mean(one, "spot"), abs=0.5)


def test_a_spiky_one_sided_spread_keeps_its_sign_its_zeros_and_its_mean(market, load):
    rng = np.random.default_rng(0)
    up = (rng.random(len(market)) < 0.3) * rng.lognormal(1, 1.2, len(market))
    frame = market.assign(up=market["spot"] + up)
    drawn = spreads_of(load(price(frame, keep=1) | spread(frame, "up"))[0], "up")
    assert drawn.min() > -1e-9
    assert np.mean(drawn < 1e-9) == pytest.approx(0.7, abs=0.05)
    assert drawn.mean() == pytest.approx(up.mean(), rel=0.1)
    for days in (None, 8):
        tables = [price(frame, keep=1) | spread(frame, "up", history_days=days, keep=k) for k in (None, 2)]
        whole, reduced = (mean(load(each)[0]["late"], "up") for each in tables)
        assert reduced == pytest.approx(whole)


def test_errors_shrink_near_zero_and_capacity(hourly, wander, load):
    signal = 2 * wander(DAYS, 0.9)
    forecast, wind = (10 / (1 + np.exp(-each)) for each in (signal, signal + 0.6 * wander(DAYS, 0.7)))
    frame = hourly(DAYS, wind=wind, forecast=forecast)
    frame.loc[TOMORROW, "forecast"] = np.tile([0.2, 5, 9.8], 8)
    factors, notes = load(
        {"w": {"series": {"wind": column(frame, "wind", forecast="forecast")}}}, limits=FARM
    )
    low, middle, high = factors["w"].series["wind"].std(axis=0)[:3]
    assert middle == pytest.approx(0.6 * 2.5, rel=0.2)
    assert max(low, high) < middle / 4
    assert not notes


@pytest.mark.parametrize("keys", [{}, {"keep": 3}, {"method": "arima", "order": [1, 0, 0]}])
def test_there_is_no_solar_at_night(keys, hourly, wander, load):
    clear = 8 * np.sin((HOUR[: 24 * 35] - 5) / 14 * np.pi).clip(0).round(6)
    frame = hourly(35, wind=clear * (0.6 + 0.2 * wander(35, 0.9)).clip(0.1, 1))
    tables = {"sun": {"series": {"wind": column(frame, "wind")}, "samples": 100, **keys}}
    sun = load(tables, limits=FARM)[0]["sun"]
    assert np.flatnonzero(sun.series["wind"].any(axis=0)).tolist() == list(range(6, 19))


def test_a_short_history_falls_back_and_says_so_unless_the_method_is_named(market, load):
    short = market[-24 * 7 :]
    factors, notes = load(price(short))
    assert len(factors["price"]) == 6
    assert "`past_days` stands in for `regression`: the history has fewer than 7 whole days" in notes
    with pytest.raises(MissingDataError, match="fewer than 7 whole days"):
        load(price(short, method="regression"))
    with pytest.raises(MissingDataError, match="nothing newer than"):
        load(price(market[: -24 * 40]))


def test_forecasts_half_a_year_old_still_give_the_errors(market, load):
    frame = market.copy()
    frame.loc["2024-01-25":"2024-07-12", "forecast"] = np.nan
    factors, notes = load(
        {"w": {"series": {"wind": column(frame, "wind", forecast="forecast")}}}, limits=FARM
    )
    assert mean(factors["w"], "wind") == pytest.approx(frame.loc[TOMORROW, "forecast"].to_numpy(), abs=0.3)
    assert len(factors["w"]) == 200
    assert notes == "uncertainty.w: the latest whole day of history is 2024-01-24"


def test_a_history_that_never_varies_is_forecast_exactly(hourly, load):
    frame = hourly(30, spot=50.0, imbalance=50.0, wind=0.0)
    wind = {"w": {"series": {"wind": column(frame, "wind")}}}
    factors, _ = load(price(frame, keep=2) | spread(frame, given="price") | wind, limits=FARM)
    assert factors["late"].series["imbalance"] == pytest.approx(50)
    assert not factors["w"].series["wind"].any()


@pytest.mark.parametrize(("day", "periods"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_on_the_days_that_the_clocks_change(day, periods, market, load):
    frame = market.shift(freq=pd.Timestamp(day) - pd.Timestamp(TOMORROW))
    calendar = Calendar.for_day(dt.date.fromisoformat(day), "Europe/Oslo", 15)
    wind = {"w": {"series": {"wind": column(frame, "wind", forecast="forecast")}}}
    tables = price(frame, keep=2, features=["wind"]) | spread(frame, given="price") | wind
    factors, _ = load(tables, calendar, FARM)
    assert [paths.shape[1] for factor in factors.values() for paths in factor.series.values()] == [
        periods
    ] * 3
