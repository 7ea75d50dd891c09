"""Each method's statistics, against the process that made its history. Margins are sampling error."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from windbid.errors import InputError, MissingDataError
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Limit
from windbid.uncertainty.methods.sarima import Sarima
from windbid.uncertainty.power_curve import read_power_curve

MANY = 4000


@pytest.fixture
def paths(load):
    def drawn(method, series, calendar=None, **keys):
        table = {"method": method, "samples": MANY, "series": {"x": series}} | keys
        return load({"f": table}, calendar)[0]["f"].series["x"]

    return drawn


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def autocorrelation(values, lag=1):
    centred = values - values.mean(axis=0)
    return correlation(centred[:, lag:], centred[:, :-lag])


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 0.001


def test_past_days_are_the_latest_whole_ones_known_at_the_gate(load, hourly):
    history = hourly(10, x=np.arange(240.0))
    for revealed, last in (("day_ahead", 8), ("delivery", 7), ("settlement", 7)):
        table = {
            "revealed": revealed,
            "method": "past_days",
            "samples": 3,
            "series": {"x": {"file": history}},
        }
        factor = load({"f": table})[0]["f"]
        assert (
            factor.series["x"].tolist() == history.x.to_numpy().reshape(10, 24)[last - 2 : last + 1].tolist()
        )
        assert factor.labels[-1] == f"2024-07-{last + 4}"


def test_days_with_long_gaps_are_left_out_of_all_series_and_short_gaps_filled(load, hourly):
    history = hourly(10, x=np.arange(240.0), y=-np.arange(240.0))
    history.loc["2024-07-10 05:00":"2024-07-10 09:00", "x"] = np.nan
    history.loc["2024-07-11 05:00":"2024-07-11 06:00", "y"] = np.nan
    series = {key: {"file": history, "column": key} for key in "xy"}
    factors, notes = load({"f": {"method": "past_days", "samples": 3, "series": series}})
    assert factors["f"].labels == ("2024-07-08", "2024-07-09", "2024-07-11")
    assert factors["f"].series["y"] == pytest.approx(-factors["f"].series["x"])
    assert "1 past days left out for long gaps: `2024-07-10`" in notes
    assert "2 in `y`" in notes


@pytest.mark.parametrize("day", ["2024-03-31", "2024-04-03", "2024-10-27", "2024-10-30"])
def test_past_days_line_up_by_the_local_clock(day, paths):
    times = pd.date_range("2024-03-01", "2024-11-01", freq="h", tz="Europe/Oslo")
    calendar = Calendar.for_day(dt.date.fromisoformat(day), "Europe/Oslo", 30)
    drawn = paths("past_days", {"file": pd.Series(times.hour, times)}, calendar, samples=5)
    hours = calendar.starts_utc.tz_convert("Europe/Oslo").hour.to_numpy()
    # Only the hour that 31 March lacks is borrowed.
    assert (drawn != hours).sum() == (2 if day == "2024-04-03" else 0)


@pytest.mark.parametrize("method", ["past_days", "arima", "normal"])
def test_history_that_ended_long_ago_is_refused(method, paths, hourly, wander):
    old = hourly(90, x=wander(90, 0.5))[: 24 * 40]
    with pytest.raises(MissingDataError, match="values run from 2024-04-15 to 2024-05-24"):
        paths(method, {"file": old})


def test_forecast_errors_are_added_to_the_forecast(paths, hourly, wander):
    forecast, error = 50 + 10 * wander(10, 0.9), wander(10, 0.5)
    history = hourly(10, x=forecast + error, f=forecast)
    drawn = paths("forecast_errors", {"file": history, "column": "x", "forecast": "f", "scale": 2}, samples=5)
    assert drawn == pytest.approx(2 * (forecast[-24:] + error.reshape(10, 24)[3:8]))


def test_arima_recovers_its_parameters():
    shocks = np.random.default_rng(1).standard_normal(24 * 120)
    seasonal = np.r_[1, np.zeros(23), -0.4]
    values = 40 + 3 * lfilter([1, 0.3], np.convolve([1, -0.7], seasonal), shocks)
    fitted = Sarima(values.reshape(-1, 24), (1, 0, 1), (1, 0, 0)).parameters
    assert [fitted["ar.L1"], fitted["ma.L1"], fitted["ar.S.L24"]] == pytest.approx([0.7, 0.3, 0.4], abs=0.06)


def test_arima_goes_on_from_the_last_known_hour(paths, hourly, wander):
    values = 40 + 5 * wander(200, 0.8)
    values[-25] = 60
    keys = {"order": [1, 0, 0], "seasonal_order": [0, 0, 0], "history_days": 200, "revealed": "day_ahead"}
    drawn = paths("arima", {"file": hourly(200, x=values)}, **keys)
    left = 0.8 ** np.arange(1, 25)
    assert drawn.mean(axis=0) == pytest.approx(40 + 20 * left, abs=1)
    assert drawn.std(axis=0) == pytest.approx(5 * np.sqrt(1 - left**2), rel=0.1)
    assert autocorrelation(drawn[:, 12:]) == pytest.approx(0.8, abs=0.03)


def test_arima_keeps_the_daily_shape_and_series_together(load, hourly, wander):
    shape, common = np.tile(10 * np.sin(np.arange(24) / 4), 30), wander(30, 0.5)
    history = hourly(30, x=shape + common, y=-0.8 * common + 0.6 * wander(30, 0.5))
    series = {key: {"file": history, "column": key} for key in "xy"}
    drawn = load({"f": {"method": "arima", "order": [1, 0, 0], "samples": 500, "series": series}})[0][
        "f"
    ].series
    assert drawn["x"].mean(axis=0) == pytest.approx(shape[:24], abs=0.7)
    assert correlation(*(values - values.mean(axis=0) for values in drawn.values())) == pytest.approx(
        -0.8, abs=0.06
    )


def test_wind_speed_keeps_a_skewed_distribution_through_the_curve(paths, hourly, wander, tmp_path):
    weibull = stats.weibull_min(2, scale=8)
    history = hourly(200, x=weibull.ppf(stats.norm.cdf(wander(200, 0.7))))
    (tmp_path / "curve.csv").write_text("speed;power (kW)\n0;0\n50;2000")
    keys = {"capacity_mw": 100, "power_curve_file": "curve.csv", "history_days": 200, "order": [1, 0, 0]}
    speeds = paths("wind_speed", {"file": history}, **keys) / 2
    assert np.quantile(speeds, [0.05, 0.5, 0.95]) == pytest.approx(weibull.ppf([0.05, 0.5, 0.95]), rel=0.1)
    assert autocorrelation(speeds) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(("speed", "output"), [(2, 0), (8, 8.86), (20, 30), (26, 0)])
def test_built_in_curve_is_scaled_to_the_farm(speed, output, load, hourly):
    table = {"method": "wind_speed", "samples": 2, "series": {"x": {"file": hourly(10, x=speed)}}}
    factors, _ = load({"f": table}, limits={"x": Limit(0, 30, "capacity_mw")})
    assert factors["f"].series["x"] == pytest.approx(np.full((2, 24), output))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n0,3\n2000,12", "columns swapped"),
        ("speed,kW\n3,0\n3,5", "repeats"),
        ("speed,kW\n3,0\n4,", "line 3"),
    ],
)
def test_bad_power_curves(text, message, tmp_path):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_power_curve(tmp_path / "curve.csv")


def test_quantiles_keep_their_marginals_and_the_persistence_of_past_errors(paths, hourly, wander):
    centre, levels = 3 + 0.3 * wander(90, 0.9), np.array([5, 25, 50, 75, 95])
    columns = {f"q{level:02}": np.exp(centre + 0.3 * stats.norm.ppf(level / 100)) for level in levels}
    history = hourly(90, x=np.exp(centre + 0.3 * wander(90, 0.6)), **columns)
    drawn = paths("quantiles", {"file": history, "column": "x", "quantiles": "q*"})
    below = [np.mean(drawn <= values[-24:]) for values in columns.values()]
    assert below == pytest.approx(levels / 100, abs=0.01)
    scores = stats.norm.ppf(stats.rankdata(drawn, axis=0) / (MANY + 1))
    assert autocorrelation(scores) == pytest.approx(0.6, abs=0.06)
    assert autocorrelation(scores, 3) == pytest.approx(0.6**3, abs=0.06)


def test_normal_errors_are_truncated_and_a_share_of_the_forecast(paths, hourly):
    forecast = np.linspace(10, 80, 24)
    series = {"file": hourly(1, f=forecast), "forecast": "f"}
    errors = (paths("normal", series, error_share=0.1, truncate_sigmas=2) / forecast - 1) / 0.1
    assert follows(errors.ravel(), stats.truncnorm(-2, 2))
    assert autocorrelation(errors) == pytest.approx(0, abs=0.02)


def test_normal_takes_spread_and_correlations_from_history(load, hourly, wander):
    common = wander(200, 0.7)
    history = hourly(200, x=50 + 4 * common, y=50 + 0.6 * common + 0.8 * wander(200, 0.7), f=50)
    series = {key: {"file": history, "column": key, "forecast": "f"} for key in "xy"}
    drawn = load({"f": {"method": "normal", "samples": MANY, "history_days": 200, "series": series}})[0][
        "f"
    ].series
    assert (drawn["x"].mean(), drawn["x"].std()) == pytest.approx((50, 4), abs=0.3)
    assert correlation(drawn["x"], drawn["y"]) == pytest.approx(0.6, abs=0.05)
    assert autocorrelation(drawn["x"]) == pytest.approx(0.7, abs=0.05)


def test_roulette_draws_seven_intervals_with_normal_odds(paths, hourly):
    drawn = paths("roulette", {"file": hourly(1, f=100), "forecast": "f"}, error_share=0.1)
    values, counts = np.unique(drawn.round(9), return_counts=True)
    assert values.tolist() == [70, 80, 90, 100, 110, 120, 130]
    odds = np.diff(stats.truncnorm(-3.5, 3.5).cdf(np.arange(-3.5, 4)))
    assert stats.chisquare(counts, odds * counts.sum()).pvalue > 0.001


def test_uniform_and_an_hourly_autocorrelation_on_quarter_hours(paths):
    assert follows(paths("uniform", {"low": 1, "high": 1.05}, Calendar(24)).ravel(), stats.uniform(1, 0.05))
    shares = paths("uniform", {"low": 0, "high": 1}, Calendar(96, 15), autocorrelation=0.5)
    assert autocorrelation(stats.norm.ppf(shares), 4) == pytest.approx(0.5, abs=0.02)
