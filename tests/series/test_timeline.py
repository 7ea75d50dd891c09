import pytest

from windbid.errors import InputError
from windbid.series.reader import read_series

OSLO = {"timezone": "Europe/Oslo"}


@pytest.fixture
def read(saved):
    """The UTC starts of rows with these times, in the rows' order, and the notes."""

    def starts(header, *times, **options):
        rows = [f"{time};{number}" for number, time in enumerate(times)]
        notes = []
        series = read_series(saved("\n".join([f"{header};price", *rows])), "price", notes=notes, **options)
        return [f"{time:%m-%d %R}" for time in series.sort_values().index], " ".join(notes)

    return starts


@pytest.mark.parametrize("header", ["time", "time (UTC+1/UTC+2)", "Time zone: (UTC+01:00) Amsterdam\ntime"])
def test_an_unstated_or_unclear_zone_is_asked_for(header, read):
    with pytest.raises(InputError, match="does not state the time zone"):
        read(header, "2024-07-13 12:00", "2024-07-13 13:00")
    assert read(header, "2024-07-13 12:00", "2024-07-13 13:00", **OSLO) == (
        ["07-13 10:00", "07-13 11:00"],
        "",
    )


def test_a_stated_zone_wins_and_says_so(read):
    starts, notes = read("HourUTC", "2024-07-13 12:00", **OSLO)
    assert starts == ["07-13 12:00"]
    assert "UTC, which is used in place of Europe/Oslo" in notes


def test_cet_follows_summer_time_unless_told_otherwise(read):
    assert read("Time (CET)", "2024-07-13 12:00")[0] == ["07-13 10:00"]
    assert read("Time (CET)", "2024-07-13 12:00", timezone="UTC+1")[0] == ["07-13 11:00"]


def test_a_fixed_offset_over_times_that_change_clocks(read):
    starts, notes = read("Date (GMT+1)", *(f"2024-03-31 0{hour}:00" for hour in (0, 1, 3, 4)), **OSLO)
    assert starts == ["03-30 23:00", "03-31 00:00", "03-31 01:00", "03-31 02:00"]
    assert "its clock changes are those of Europe/Oslo" in notes


def test_a_value_in_the_skipped_hour_is_refused_but_an_empty_row_is_not(read, saved):
    with pytest.raises(InputError, match=r"line 3.*clocks skipped"):
        read("time", "2024-03-31 01:00", "2024-03-31 02:00", **OSLO)
    path = saved("time;price\n2024-03-31 01:00;1\n2024-03-31 02:00;\n2024-03-31 03:00;3")
    assert read_series(path, **OSLO).index.hour.tolist() == [0, 1]


def test_the_repeated_hour_written_once_or_out_of_order_is_reported(read):
    starts, notes = read("time", *(f"2024-10-27 0{hour}:00" for hour in (1, 2, 3)), **OSLO)
    assert starts == ["10-26 23:00", "10-27 00:00", "10-27 02:00"]
    assert "line 3" in notes
    assert "no order" in read("time", *(f"2024-10-27 0{hour}:00" for hour in (2, 4, 1, 3, 2)), **OSLO)[1]


def test_day_against_month(read):
    utc = "time (UTC)"
    assert read(utc, "01/02/2024 00:00", "13/02/2024 00:00")[0] == ["02-01 00:00", "02-13 00:00"]
    assert read(utc, "01/02/2024 00:00", "1/13/2024 00:00")[0] == ["01-02 00:00", "01-13 00:00"]
    starts, notes = read(utc, "01/02/2024 23:00", "02/02/2024 00:00")
    assert starts == ["02-01 23:00", "02-02 00:00"]
    assert "day first" in notes
    one_day = "01/02/2024 00:00", "01/02/2024 01:00"
    with pytest.raises(InputError, match="`day_first`"):
        read(utc, *one_day)
    assert read(utc, *one_day, day_first=False)[0][0] == "01-02 00:00"
    with pytest.raises(InputError, match="is not a date, read"):
        read(utc, "13/02/2024 00:00", "02/14/2024 00:00")


def test_period_ends_on_request(read):
    assert read("UTC", "2024-07-13 00:10", "2024-07-13 00:20", stamped="end")[0] == [
        "07-13 00:00",
        "07-13 00:10",
    ]


def test_a_range_is_not_taken_for_an_offset(read):
    assert read("time", "2024-07-13 04:00-05:00", "2024-07-13 05:00-06:00", **OSLO)[0][0] == "07-13 02:00"
    assert read("time", "2024-07-13 04:00-05:00", "2024-07-13 05:00-05:00")[0][0] == "07-13 09:00"


def test_hour_numbers_that_do_not_show_their_origin_are_reported(read):
    starts, notes = read("date (UTC);hour", "2024-07-13;8", "2024-07-13;9")
    assert starts == ["07-13 07:00", "07-13 08:00"]
    assert "count from 1" in notes


def test_a_25th_hour_on_an_ordinary_day_is_refused(read):
    with pytest.raises(InputError, match="beyond the end of its day"):
        read("date;hour", *(f"2024-10-27;{hour}" for hour in range(1, 26)), timezone="UTC")


def test_spreadsheet_serial_numbers(read):
    assert read("time (UTC)", "45486.5", "45486.54167")[0] == ["07-13 12:00", "07-13 13:00"]
