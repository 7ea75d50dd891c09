"""Whole days on real prices and wind: bids that an exchange takes and a trader would send."""

import datetime as dt

import numpy as np
import pytest

import windbid

from support import DATA, needs_real_data

pytestmark = needs_real_data

HORNS_REV = DATA / "dk1-2017-hornsrev" / "dk1_hornsrev_hourly.csv"
SPAIN = DATA / "spain-2015-2018" / "spain_hourly.csv"
SPANISH_WIND_MW = 23_000


def column(file, name, **keys):
    return {"file": str(file), "column": name, **keys}


def factor(revealed, method, samples, keep, **series):
    return {
        "revealed": revealed,
        "method": method,
        "samples": samples,
        "keep": keep,
        "seed": 1,
        "series": series,
    }


def horns_rev(day):
    wind = column(HORNS_REV, "wind_mw", forecast="wind_forecast_da_mw")
    spreads = {key: column(HORNS_REV, f"{key}_eur_mwh", relative_to="spot") for key in ("down", "up")}
    return {
        "delivery": {"day": day, "timezone": "Europe/Copenhagen"},
        "day_ahead": {"price": "spot", "offer": "curve"},
        "balancing": {"surplus_price": "down", "shortfall_price": "up"},
        "wind": [{"name": "farm", "capacity_mw": 160, "output": "wind"}],
        "uncertainty": {
            "price": factor("day_ahead", "past_days", 60, 10, spot=column(HORNS_REV, "day_ahead_eur_mwh")),
            "wind": factor("delivery", "forecast_errors", 200, 10, wind=wind),
            "imbalance": factor("settlement", "past_days", 60, 6, **spreads) | {"restore_mean": True},
        },
    }


def spanish_plant(folder, day):
    """The vpp example's plant and methods."""
    case = windbid.load_case(windbid.example("vpp", folder)).document()
    case["delivery"] = {"day": day, "timezone": "Europe/Madrid"}
    case["balancing"] = {"surplus_ratio": 0.85, "shortfall_ratio": 1.15}
    case["flexible_load"][0]["baseline"] = column(SPAIN, "load_forecast_da_mw", scale=0.0005)
    factors = case["uncertainty"]
    del factors["imbalance"]
    wind = column(SPAIN, "wind_mw", forecast="wind_forecast_da_mw", scale=17.56 / SPANISH_WIND_MW)
    session = column(SPAIN, "intraday_session1_eur_mwh", relative_to="spot")
    factors["price"]["series"] = {"spot": column(SPAIN, "day_ahead_eur_mwh")}
    factors["wind"]["series"] = {"wind": wind}
    factors["session"]["series"] = {"intraday_price": session}
    return case


def checked_curves(result, hours, least_mw, most_mw):
    curves = [curve for _, curve in result.bids.groupby("period")]
    assert len(curves) == result.bids.time_utc.nunique() == hours
    for curve in curves:
        assert (np.diff(curve.price) > 0).all()
        assert (np.diff(curve.volume_mw) >= -1e-6).all()
    assert result.bids.volume_mw.between(least_mw - 1e-6, most_mw + 1e-6).all()
    return curves


def on_day(file, name, result):
    return windbid.read(file, name)[result.bids.time_utc.unique()].to_numpy()


def cleared_mw(curves, prices):
    return np.array(
        [np.interp(p, curve.price, curve.volume_mw) for curve, p in zip(curves, prices, strict=True)]
    )


@pytest.mark.parametrize(
    ("day", "hours"),
    [(dt.date(2017, 6, 14), 24), (dt.date(2017, 3, 26), 23), (dt.date(2017, 10, 29), 25)],
    ids=str,
)
def test_horns_rev(day, hours):
    result = windbid.solve(horns_rev(day))
    curves = checked_curves(result, hours, 0, 160)
    # At a usual price the farm offers about its forecast: within the day's 25% and 75% quantile forecasts.
    usual = cleared_mw(curves, [curve.price.median() for curve in curves])
    low, high = (on_day(HORNS_REV, f"wind_q{level}_mw", result).sum() for level in (25, 75))
    assert low < usual.sum() < high


@pytest.mark.parametrize("day", [dt.date(2018, 10, 17), dt.date(2018, 11, 7)], ids=str)
def test_the_papers_plant_in_spain(day, tmp_path):
    result = windbid.solve(spanish_plant(tmp_path, day), gap=0.01)
    most_load_mw = 0.0005 * on_day(SPAIN, "load_forecast_da_mw", result).max()
    curves = checked_curves(result, 24, -4, 17.56 + 4 + 0.2 * most_load_mw)
    prices = [curve.price.median() for curve in curves]
    beyond_wind = (
        cleared_mw(curves, prices) - on_day(SPAIN, "wind_forecast_da_mw", result) * 17.56 / SPANISH_WIND_MW
    )
    # The battery and the load move sales from cheap hours to dear ones, by half the battery's power or more.
    by_price = beyond_wind[np.argsort(prices)]
    assert by_price[-6:].mean() - by_price[:6].mean() > 4 / 2
