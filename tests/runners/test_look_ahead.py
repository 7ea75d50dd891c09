"""Spoil all that is published after a step of the day, and the step's decisions stay."""

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.models.case.loading import prepare
from windbid.models.day.state import State
from windbid.runners.backtest.accounts import accounts
from windbid.runners.backtest.day import backtest_warnings, prepare_day, run_day, run_policy
from windbid.runners.policy import Policy
from windbid.runners.solution import SolveOptions

from trading_days import CLOSES, DAY, case, history, published, spoiled

TRADES = pd.DataFrame({"period": range(1, 25), "market": "day_ahead", "volume_mw": 4.0, "price": 50})


def bids(data, auction, overrides=None):
    trades = None if auction == "day_ahead" else TRADES
    return windbid.solve(case(data, overrides), auction=auction, trades=trades).bids


@pytest.mark.parametrize("offer", ["curve", "exclusive"])
@pytest.mark.parametrize(
    ("auction", "news"), [("day_ahead", "forecast"), ("ida2", "evening"), ("ida3", "morning")]
)
def test_bids_use_all_that_is_out_at_the_close_and_nothing_later(auction, news, offer):
    offers = {"day_ahead.offer": offer, "auction.*.offer": offer}
    data, close = history(), pd.Timestamp(CLOSES[auction])
    honest = bids(data, auction, offers)
    assert bids(spoiled(data, close), auction, offers).equals(honest)
    assert not bids(spoiled(data, close - pd.Timedelta(hours=3), [news]), auction, offers).equals(honest)


def scenarios(data, auction, overrides):
    tree = prepare(case(data, overrides), state=State(auction)).tree
    return np.concatenate([paths.ravel() for factor in tree.factors for paths in factor.series.values()])


@pytest.mark.parametrize("auction", CLOSES)
def test_fitted_forecasts_and_their_features_see_nothing_later(auction):
    data = history(pd.date_range("2024-10-01", "2025-01-12", freq="h", tz="UTC", inclusive="left"))
    fitted = {f"uncertainty.{x}.method": "regression" for x in ("price", "ida2", "ida3", "imbalance")}
    fitted |= {f"uncertainty.{x}.features": ["wind"] for x in ("price", "ida2", "ida3")}
    fitted |= {"uncertainty.imbalance.given": "price", "uncertainty.wind.method": None}
    honest = scenarios(data, auction, fitted)
    assert (scenarios(spoiled(data, CLOSES[auction]), auction, fitted) == honest).all()
    assert (scenarios(spoiled(data, "2025-01-08 11:00Z", ["spot"]), auction, fitted) != honest).any()


def by_issue(data, names):
    """The forecasts as rows with an issue time."""
    times = published(data)
    return pd.concat(pd.DataFrame({"issued": times[x], "forecast": data[x]}) for x in names).sort_index()


@pytest.mark.parametrize("auction", CLOSES)
def test_rows_with_issue_times_count_as_each_days_close_saw_them(auction):
    data = history()

    def from_rows(rows):
        keys = {"updates": None, "forecast_file": rows, "issued": "issued"}
        return scenarios(data, auction, {f"uncertainty.wind.series.wind.{key}": x for key, x in keys.items()})

    rows = by_issue(data, ["forecast", "evening", "morning"])
    assert from_rows(rows) == pytest.approx(scenarios(data, auction, {}))
    # A past day's later issue is out by now, but its errors are not those of today's forecast.
    hindsight = rows.assign(issued=rows.index.floor("D") + pd.Timedelta(hours=11), forecast=0.5)
    hindsight = hindsight[~hindsight.index.duplicated()]
    assert from_rows(pd.concat([rows, hindsight]).sort_index()) == pytest.approx(from_rows(rows))


def played(data, overrides=None):
    return accounts(run_policy(prepare_day(case(data, overrides), SolveOptions()), Policy()), False)


@pytest.fixture(scope="module")
def honest():
    return played(history())


@pytest.mark.parametrize("hour", [1, 9, 10, 11, 18])
def test_dispatch_sees_no_later_wind_auction_or_forecast(honest, hour):
    """A period is run on its own wind, but without its imbalance price. ida3 closes when 10 are over."""
    data = spoiled(history(), f"{DAY} {hour:02}:00Z")
    data = spoiled(data, f"{DAY} 00:00Z", ["down", "up"]) if hour < 10 else data
    other = played(data)
    for name in ("wind.w.injection_mw", "battery.b.injection_mw"):
        assert other["meter"][name][:hour] == honest["meter"][name][:hour]
    assert other["meter"]["net_mw"][hour:] != honest["meter"]["net_mw"][hour:]
    ours, theirs = ([x[:3] for x in day["trades"] if hour >= 10 or x[1] != "ida3"] for day in (honest, other))
    assert ours == theirs


def test_wind_in_the_prices_factor_is_still_measured_period_by_period():
    data = history()
    wind = {"file": data, "column": "wind"}
    shared = {"uncertainty.wind": None, "uncertainty.price.series.wind": wind, "auction": []}
    shared |= {"uncertainty.ida2": None, "uncertainty.ida3": None, "intraday": {"price": "spot"}}
    later = spoiled(data, f"{DAY} 12:00Z", ["wind"])
    cases = [case(x, shared | {"uncertainty.price.series.wind": wind | {"file": x}}) for x in (data, later)]
    days = [run_day(each, SolveOptions())["strategies"] for each in cases]
    for name in ("stochastic", "point_forecast"):
        assert days[0][name]["trades"] == days[1][name]["trades"]
        assert days[0][name]["meter"]["net_mw"][:12] == days[1][name]["meter"]["net_mw"][:12]
        assert days[0][name]["totals"]["imbalance_cost"] > 100
    assert any("shares a factor" in note for note in backtest_warnings(cases[0]))
    rolled = [windbid.rolling(each).periods.select_dtypes("number") for each in cases]
    assert rolled[0][:12].equals(rolled[1][:12]) and not rolled[0].equals(rolled[1])
