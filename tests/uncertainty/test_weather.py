"""`weather` learns a plant's output from forecasts of wind or sunshine."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from windbid.errors import InputError, MissingDataError
from windbid.series.times.calendar import Calendar
from windbid.uncertainty.factor import Limit

FARM = {"w": Limit(0, 10, "wind.f.capacity_mw")}
DAYS = 90
COMPONENTS = {"u": "u", "v": "v"}


@pytest.fixture
def farm(hourly, wander):
    """A farm that loses 40% in an east wind. `true` is its output without the forecast's error."""
    u, v = 2 + 6 * wander(DAYS, 0.93), 6 * wander(DAYS, 0.93)
    speed, angle = np.hypot(u, v), np.arctan2(u, v)

    def power(speed):
        return 10 / (1 + np.exp(8 - speed)) * (0.8 + 0.2 * np.sin(angle))

    output = power(speed + 0.5 * wander(DAYS, 0.8))
    return hourly(
        DAYS, mw=output, true=power(speed), u=u, v=v, speed=speed, direction=np.degrees(angle) % 360
    )


@pytest.fixture
def paths(load):
    def generated(frame, weather, calendar=None, **keys):
        series = {"file": frame, "column": "mw", "weather": weather} | keys
        factors, notes = load({"w": {"series": {"w": series}}}, calendar, limits=FARM)
        return factors["w"].series["w"], notes

    return generated


def miss(scenarios, frame):
    return np.abs(scenarios.mean(axis=0) - frame["true"].to_numpy()[-24:]).mean()


@pytest.mark.parametrize("weather", [COMPONENTS, {"speed": "speed", "direction": "direction"}])
def test_wind_gives_whole_day_paths_around_the_true_output(weather, farm, paths):
    scenarios, _ = paths(farm, weather)
    assert miss(scenarios, farm) < 0.35
    assert 0 <= scenarios.min() < scenarios.max() <= 10
    assert np.mean([np.corrcoef(scenarios[:, t], scenarios[:, t + 1])[0, 1] for t in range(23)]) > 0.4


def test_what_was_measured_after_the_gate_changes_nothing(farm, paths):
    spoilt = farm.assign(mw=farm["mw"].mask(farm.index >= "2024-07-12 12:00", 3))
    assert (paths(farm, COMPONENTS)[0] == paths(spoilt, COMPONENTS)[0]).all()
    with pytest.raises(InputError, match="turns out to be"):
        paths(farm, COMPONENTS | {"more": ["mw"]})


def test_an_archive_in_m_s_joins_a_download_in_km_h(farm, paths, tmp_path):
    farm[["speed"]][:-48].add_suffix(" (m/s)").to_csv(tmp_path / "a.csv", index_label="time")
    (3.6 * farm[["speed"]][-48:]).add_suffix(" (km/h)").to_csv(tmp_path / "b.csv", index_label="time")
    joined, _ = paths(farm, {"speed": "speed", "file": "?.csv"})
    assert joined.mean(axis=0) == pytest.approx(paths(farm, {"speed": "speed"})[0].mean(axis=0), abs=0.01)


def test_each_variable_may_come_from_a_feed_that_fetched_its_history_today(farm, paths, tmp_path):
    for name in ("speed", "direction"):
        rows = pd.DataFrame({"value": farm[name], "issued": "2024-07-12T08:00Z"})
        revised = rows[-24:].assign(value=0.0, issued="2024-07-12T14:00Z")
        pd.concat([rows, revised]).to_csv(tmp_path / f"{name}.csv", index_label="time_utc")
    scenarios, _ = paths(farm, {name: {"file": f"{name}.csv"} for name in ("speed", "direction")})
    assert miss(scenarios, farm) < 0.35


def test_a_dead_meter_shows_against_the_models_own_forecast(farm, paths):
    farm.loc["2024-06-20":"2024-06-29", "mw"] = 0
    scenarios, notes = paths(farm, COMPONENTS)
    assert "zero against its forecast on 2024-06-" in notes
    assert miss(scenarios, farm) < 0.35


def test_solar_from_open_meteo_is_not_an_hour_late_and_is_dark_at_night(hourly, wander, paths, tmp_path):
    clear = np.tile(np.sin(np.pi * (np.arange(24) - 4.5) / 14).clip(0), DAYS)
    irradiance = 900 * clear * (0.65 + 0.15 * wander(DAYS, 0.9)).clip(0.1, 1)
    frame = hourly(
        DAYS, true=irradiance / 100, mw=(irradiance / 100 * (1 + 0.05 * wander(DAYS, 0.5))).clip(0, 10)
    )
    ends = frame.index + pd.Timedelta(hours=1)
    rows = "".join(f"{end:%FT%R},{value:.1f}\n" for end, value in zip(ends, irradiance, strict=True))
    top = "latitude,longitude,utc_offset_seconds\n52,13,0\n\ntime,shortwave_radiation (W/m²)\n"
    (tmp_path / "om.csv").write_text(top + rows, encoding="utf-8")
    weather = {"irradiance": "shortwave_radiation", "file": "om.csv"}
    scenarios, _ = paths(frame, weather)
    assert miss(scenarios, frame) < 0.06
    assert not scenarios[:, [0, 4, 19, 23]].any()
    quarters, _ = paths(frame, weather, Calendar.for_day(dt.date(2024, 7, 13), "UTC", 15))
    assert miss(quarters.reshape(-1, 24, 4).mean(axis=2), frame) < 0.12


def test_what_is_missing_is_named(farm, paths):
    with pytest.raises(MissingDataError, match="fewer than 14 days of both"):
        paths(farm[-240:], COMPONENTS)
    with pytest.raises(MissingDataError, match="`u` has no value for 24"):
        paths(farm[:-24], COMPONENTS)
    with pytest.raises(ValueError, match="needs `u` and `v`"):
        paths(farm, {"u": "u"})


def test_quarter_hours_beside_the_hour_that_the_clocks_skip_have_scenarios(farm, paths):
    spring = farm.set_axis(farm.index - (pd.Timestamp("2024-07-13") - pd.Timestamp("2024-03-31")))
    scenarios, _ = paths(spring, COMPONENTS, Calendar.for_day(dt.date(2024, 3, 31), "Europe/Oslo", 15))
    assert (scenarios.shape[1], np.isfinite(scenarios).all()) == (92, True)


def test_a_skipped_gap_that_the_forecast_has_too_spoils_no_windy_day(farm, load):
    farm.loc["2024-07-13", "true"] = 9.9
    gap = {"from": "2024-07-01T03:00:00", "to": "2024-07-01T09:00:00"}
    rows = farm.drop(farm["2024-07-01 03:00":"2024-07-01 08:00"].index)
    series = {"file": rows, "column": "mw", "forecast": "true", "skip": [gap]}
    factors, _ = load({"w": {"method": "regression", "series": {"w": series}}}, limits=FARM)
    assert factors["w"].series["w"].mean() > 8
