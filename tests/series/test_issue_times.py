"""Forecasts that are issued again and again, read as they stood at an instant."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import windbid
from windbid.errors import InputError, MissingDataError
from windbid.series.source import SeriesSource, day_values
from windbid.series.times.calendar import Calendar

ZONE = "Europe/Berlin"
CALENDAR = Calendar.for_day(dt.date(2024, 10, 27), ZONE)
RUNS = pd.date_range("2024-10-24", "2024-10-27 18:00", freq="6h").tz_localize(ZONE)


def local(text):
    return pd.Timestamp(text, tz=ZONE)


@pytest.fixture(params=["one file", "newest first", "a file a run"])
def source(request, tmp_path):
    """Runs every six hours for the next 48, in local time. A value is its run's day and hour, as 2612."""
    tables = [
        pd.DataFrame(
            {
                "run": run.tz_localize(None),
                "time": pd.date_range(run, periods=48, freq="h").tz_localize(None),
                "mw": run.day * 100 + run.hour,
            }
        )
        for run in RUNS
    ]
    if request.param != "a file a run":
        tables = [pd.concat(tables)[:: -1 if request.param == "newest first" else 1]]
    for number, table in enumerate(tables):
        table.to_csv(tmp_path / f"{number}.csv", index=False)
    return SeriesSource(file="*.csv", column="mw", issued="run", timezone=ZONE)


def test_each_period_takes_the_newest_row_issued_by_then(source, tmp_path):
    def values(as_of=None):
        return day_values(source, CALENDAR, tmp_path, [], as_of).tolist()

    assert values() == values(local("2024-10-26 12:00")) == [2612] * 25
    assert values(local("2024-10-26 11:59")) == [2606] * 25
    assert values(local("2024-10-27 10:00")) == [2700] * 7 + [2706] * 18
    with pytest.raises(MissingDataError, match=r"no value for 13 .*issued by 2024-10-25 12:00"):
        values(local("2024-10-25 12:00"))


def test_past_days_are_read_as_of_their_own_gates(source, tmp_path):
    column = source.read(tmp_path, [], CALENDAR.on_each_day(CALENDAR.gate_utc))
    assert np.isnan(column.values[:24]).all()
    assert column.values[24:97].tolist() == [2412] * 24 + [2512] * 24 + [2612] * 25


def test_an_empty_cell_withdraws_nothing_and_one_issue_has_one_value(saved):
    rows = "made,time,mw\n2024-07-12T06:00Z,2024-07-13T00:00Z,1\n2024-07-12T12:00Z,2024-07-13T00:00Z,"
    assert windbid.read(saved(rows), "mw", issued="made").tolist() == [1]
    assert windbid.read(saved(rows + "2"), "mw", issued="made").tolist() == [2]
    assert windbid.read(saved(rows + "2"), "mw", issued="made", as_of="2024-07-12T13:00+02:00").tolist() == [
        1
    ]
    with pytest.raises(InputError, match="same time as line 2"):
        windbid.read(saved(rows.replace("T12", "T06") + "2"), "mw", issued="made")
    with pytest.raises(InputError, match="time zone of `made`"):
        windbid.read(saved(rows.replace("Z,2024", ",2024")), "mw", issued="made")
    with pytest.raises(InputError, match="with its offset"):
        windbid.read(saved(rows), "mw", issued="made", as_of="2024-07-12 13:00")
