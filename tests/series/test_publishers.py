"""Files that were once read an hour or a period off, and the hints that lead out of a refusal."""

import json
import re
import shlex

import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.series.reader import describe_file, read_series
from windbid.series.times.period_ends import names_an_end

BERLIN = {"timezone": "Europe/Berlin"}


@pytest.fixture
def read(saved):
    """Each row as "month-day hour:minute value" in UTC, and the notes."""

    def rows(lines, column="price", **options):
        notes = []
        path = saved("\n".join(lines)) if isinstance(lines, list) else lines
        series = read_series(path, column, notes=notes, **options)
        return [f"{time:%m-%d %R} {value:g}" for time, value in series.items()], " ".join(notes)

    return rows


def hinted(path, column="price", **options):
    """The `where` of the hint that refuses the file, split as a shell would."""
    with pytest.raises(InputError) as refusal:
        read_series(path, column, **options)
    flags = re.search(r"\((--where .*?)\): ", str(refusal.value))[1]
    words = list(shlex.shlex(flags, posix=True, punctuation_chars=True))
    assert set(words[::2]) == {"--where"}
    return dict(word.split("=", 1) for word in words[1::2])


METEO_FACTS = ["latitude,longitude,utc_offset_seconds,timezone", "54.0,9.0,7200,Europe/Berlin", ""]
METEO_TIMES = [f"2025-03-30T0{hour}:00" for hour in (1, 2, 3)]
METEO_ROWS = ["time,price", *(f"{time},1" for time in METEO_TIMES)]
METEO_JSON = {"utc_offset_seconds": 7200, "timezone": "Europe/Berlin"}
METEO_JSON |= {"hourly": {"time": METEO_TIMES, "price": [1, 1, 1]}}


@pytest.mark.parametrize(
    "lines",
    [
        [*METEO_FACTS, *METEO_ROWS],
        [*METEO_FACTS, "time,rain", "2025-03-30T01:15,0", "", *METEO_ROWS, "", "time,sun", "2025-03-30,4"],
        ["Time zone: Europe/Berlin", "UTC offset: +02:00", *METEO_ROWS],
        ["time,timezone,utc_offset_seconds,price", *(f"{t},Europe/Berlin,7200,1" for t in METEO_TIMES)],
        [json.dumps(METEO_JSON)],
        [json.dumps([METEO_JSON])],
    ],
    ids=["csv", "three tables", "titles", "columns", "json", "json of places"],
)
def test_a_fixed_offset_beside_a_zone_holds_for_every_row(lines, read):
    rows, notes = read(lines, **BERLIN)
    assert rows == ["03-29 23:00 1", "03-30 00:00 1", "03-30 01:00 1"] == read(lines)[0]
    assert "used in place of Europe/Berlin" in notes


def test_a_bare_offset_beside_a_zone_is_pointed_out(read):
    lines = ["Time zone: Europe/Berlin (UTC+02:00)", "time,price", "2025-01-15 06:00,1"]
    assert "states both Europe/Berlin, which is used, and UTC+02:00" in read(lines)[1]
    assert read(lines, timezone="UTC+2") == (["01-15 04:00 1"], "")
    assert read(lines, **BERLIN) == (["01-15 05:00 1"], "")


def test_each_place_has_its_own_offset(read):
    places = ["location_id,latitude,utc_offset_seconds", "0,54,3600", "1,40,-18000", ""]
    rows = ["location_id,time,price", "0,2025-01-15T06:00,1", "1,2025-01-15T06:00,2"]
    assert read(places + rows, where={"location_id": "1"})[0] == ["01-15 11:00 2"]


def test_offsets_in_the_rows_overrule_a_zone_aloud(read):
    assert "in place of Europe/Berlin" in read(["time,price", "2025-01-15T06:00Z,1"], **BERLIN)[1]
    assert not read(["time,price", "2025-01-15T06:00+01:00,1"], **BERLIN)[1]


def test_aemo_marks_ends_in_market_time(read):
    lines = ["REGION,SETTLEMENTDATE,RRP", *(f"SA1,2024/01/01 12:{minute}:00,{minute}" for minute in (10, 15))]
    rows, notes = read(lines, "RRP")
    assert rows == ["01-01 02:05 10", "01-01 02:10 15"]
    assert "period ends, as AEMO" in notes
    assert read(lines, "RRP", stamped="start")[0][0] == "01-01 02:10 10"
    assert "AEMO writes its times in UTC+10" in read(lines, "RRP", timezone="Australia/Sydney")[1]


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("SETTLEMENTDATE,price,other", "01-21 02:00 1"),
        ("Settlement Date,Spot Price ($/MWh),Scheduled Demand (MW)", "01-21 02:00 1"),
        ("SettlementDate,price,other", "01-21 02:30 1"),
    ],
)
def test_aemo_is_known_by_its_own_names_only(header, first, read):
    assert read([header, "2024/01/21 12:30,1,0", "2024/01/21 13:00,2,0"], timezone="UTC+10")[0][0] == first


def test_a_single_interval_has_its_markets_length(read):
    for year, start in ((2020, "02:30"), (2024, "02:55")):
        lines = ["I,TRADING,PRICE,3,SETTLEMENTDATE,RRP", f"D,TRADING,PRICE,3,{year}/01/21 13:00:00,1"]
        assert read(lines, "RRP")[0] == [f"01-21 {start} 1"]
    with pytest.raises(InputError, match="only one period end"):
        read(["end,price", "2024-01-21T13:05Z,1"])


def test_aemo_report_with_several_tables(read, saved):
    forecasts = (
        f'D,P5MIN,REGIONSOLUTION,9,"2024/01/01 12:{run}:00",0,"2024/01/01 12:{end}:00",SA1,{run}{end}'
        for run in (10, 15)
        for end in (run, run + 5)
    )
    lines = [
        "C,NEMP.WORLD,P5MIN,AEMO,PUBLIC,2024/01/01,12:00:30",
        "I,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE",
        'D,DISPATCH,UNIT_SCADA,1,"2024/01/01 12:00:00",FARM1,7',
        "I,P5MIN,REGIONSOLUTION,9,RUN_DATETIME,INTERVENTION,INTERVAL_DATETIME,REGIONID,RRP",
        *forecasts,
        'C,"END OF REPORT",9',
    ]
    assert read(lines, "SCADAVALUE")[0] == ["01-01 01:55 7"]
    with pytest.raises(InputError, match="--issued RUN_DATETIME"):
        read(lines, "RRP")
    newest = ["01-01 02:05 1010", "01-01 02:10 1515", "01-01 02:15 1520"]
    assert read(lines, "RRP", issued="RUN_DATETIME")[0] == newest
    assert "Layout: AEMO" in describe_file(saved("\n".join(lines)))


def test_nyiso_marks_ends_in_real_time_and_starts_by_the_hour(read):
    def lines(*clocks):
        return [
            '"Time Stamp","Name","PTID","LBMP ($/MWHr)"',
            *(f"01/02/2024 {c},WEST,61752,1" for c in clocks),
        ]

    # A further run of the market cuts one period in two, and no other.
    ends = ["09:05:00", "09:10:00", "09:15:00", "09:20:00", "09:22:00", "09:25:00", "09:30:00", "09:35:00"]
    starts = [f"01-02 14:{minute:02} 1" for minute in (0, 5, 10, 15, 20, 22, 25, 30)]
    assert read(lines(*ends), "LBMP")[0] == starts
    assert read(lines("09:00", "10:00"), "LBMP")[0] == ["01-02 14:00 1", "01-02 15:00 1"]


def test_nyiso_names_each_rows_zone(read):
    rows = [f"11/03/2024 {time},Wind,1" for time in ("01:50:00,EDT", "01:55:00,EDT", "01:00:00,EST")]
    starts = read(["Time Stamp,Time Zone,Fuel Category,Gen MW", *rows], "Gen MW")[0]
    assert starts == ["11-03 05:45 1", "11-03 05:50 1", "11-03 05:55 1"]


def test_headers_that_name_an_end():
    ends = (
        "Endzeitstempel Endezeit Enddatum Intervallende Periodenende Lieferende Zeitraumende Messende "
        "Sluttid Sluttidspunkt Slutdato Eindtijd Loppuaika Päättymisaika FECHAFIN horafin datefin OraFine "
        "Hour_End ENDTIMESTAMP INTERVALENDTIME_GMT periodending Biszeit"
    )
    others = (
        "Kalender Kalenderzeit Wochenende weekend Sendezeit Trend Finland Tendenz von-bis StartToEnd Legende"
    )
    assert [name for name in ends.split() if not names_an_end(name)] == []
    assert [name for name in others.split() if names_an_end(name)] == []


@pytest.mark.parametrize("suffix", ["", "+01:00"])
def test_days_that_end_at_midnight_draw_a_warning(suffix, read):
    times = pd.date_range("2025-01-13 00:15", periods=96, freq="15min")
    rows = [f"{time}{suffix},1" for time in times]
    assert "from 00:15 to 00:00" in read(["time,price", *rows], **BERLIN)[1]
    assert not read(["time,price", *rows], stamped="start", **BERLIN)[1]
    assert not read(["start,price", *rows], **BERLIN)[1]
    assert not read(["time,price", *rows[:-1]], **BERLIN)[1]


def test_ends_are_labels_in_spring_and_clock_readings_in_autumn(read):
    spring = [f"31.03.2024;{clock}" for clock in ("01:45", "02:00", "03:15", "03:30")]
    repeated = [f"02:{minute:02}" for minute in (0, 15, 30, 45)]
    autumn = [f"27.10.2024;{clock}" for clock in ("01:45", *repeated, *repeated, "03:00", "03:15")]
    rows = read(
        ["Datum;Endzeitstempel;price", *(f"{t};{n}" for n, t in enumerate(spring + autumn))], **BERLIN
    )
    starts = [*pd.date_range("2024-03-31 00:30", periods=4, freq="15min")]
    starts += [*pd.date_range("2024-10-26 23:30", periods=11, freq="15min")]
    assert rows[0] == [f"{time:%m-%d %R} {n}" for n, time in enumerate(starts)]


def test_the_dates_header_may_name_the_end(read):
    rows = read(["Enddatum;Uhrzeit;price", "2025-01-13;10:15;1", "2025-01-13;10:30;2"], timezone="UTC")[0]
    assert rows == ["01-13 10:00 1", "01-13 10:15 2"]


def test_ercot_marks_the_second_of_the_repeated_hours(read):
    rows = [f"11/01/2020 {end},{n}" for n, end in enumerate(["01:00", "02:00", "02:00 DST", "03:00"])]
    assert read(["HourEnding,ERCOT", *rows], "ERCOT")[0] == [f"11-01 0{5 + n}:00 {n}" for n in range(4)]


def test_hours_in_a_products_name(read, saved):
    rows = [
        f"2023-10-{day},aFRR,{side}_{hour:02}_{hour + 4:02},{sign * hour}"
        for day in (28, 29)
        for side, sign in (("POS", 1), ("NEG", -1))
        for hour in range(0, 24, 4)
    ]
    path = saved("\n".join(["DATE_FROM,TYPE_OF_RESERVES,PRODUCT,price", *rows]))
    assert hinted(path) == {"PRODUCT": "NEG_*"}
    assert read(path, where={"PRODUCT": "POS_*"})[0][5:8] == [
        "10-28 18:00 20",
        "10-28 22:00 0",
        "10-29 03:00 4",
    ]
    assert read(path, where={"PRODUCT": "POS_08_12"})[0] == ["10-28 06:00 8", "10-29 07:00 8"]
    assert read(["day,product,price", rows[2].replace("aFRR,", ""), rows[14].replace("aFRR,", "")], **BERLIN)[
        0
    ] == ["10-28 06:00 8", "10-29 07:00 8"]


def test_quarter_hours_in_a_products_name(read):
    rows = [f"2023-10-29,aFRR,POS_{number:03},{number}" for number in range(1, 101)]
    starts = read(["DELIVERY_DATE,TYPE_OF_RESERVES,PRODUCT,price", *rows])[0]
    assert (starts[0], starts[-1]) == ("10-28 22:00 1", "10-29 22:45 100")


def auctions(*rows):
    lines = (
        f"2025-11-{day}T0{hour}:00Z,{area},Sequence Sequence {n},{n}"
        for day, area, n in rows
        for hour in "01"
    )
    return "\n".join(["time,Area,Sequence,price", *lines])


@pytest.mark.parametrize("second_day", [13, 14])
def test_two_auctions_are_never_joined(second_day, saved, read):
    path = saved(auctions((13, "DE", 1), (second_day, "DE", 2)))
    assert hinted(path) == {"Sequence": "1"}
    assert read(path, where={"Sequence": "1"})[0] == ["11-13 00:00 1", "11-13 01:00 1"]


def test_series_that_follow_each_other_are_joined_when_asked_or_with_a_word(saved, read):
    assert len(read(saved(auctions((13, "DE", 1), (14, "DE", 2))), where={"Sequence": "*"})[0]) == 4
    assert "differ in `Area`" in read(saved(auctions((13, "DE-AT", 1), (14, "DE", 1))))[1]


def test_a_hint_names_all_that_is_needed_and_survives_a_shell(saved, read):
    path = saved(auctions(*((13, area, n) for area in ("BZN|Val d'Or $x", "BZN|Z") for n in (1, 2))))
    where = hinted(path)
    assert where == {"Area": "BZN|Val d'Or $x", "Sequence": "1"}
    assert len(read(path, where=where)[0]) == 2


def test_turbines_are_added_up_where_all_have_a_value(read):
    clocks = ["01:00", "02:00", "02:00", "03:00", "04:00"]
    rows = [
        f"2024-10-27 {c},{name},{size * n}"
        for name, size in (("T1", 1), ("T2", 10))
        for n, c in enumerate(clocks)
    ]
    lines = ["time,Turbine,price", *rows[:-1], "2024-10-27 01:00,Mast,7"]
    with pytest.raises(InputError, match="--sum-over Turbine"):
        read(lines, **BERLIN)
    sums, notes = read(lines, sum_over="turbine", where={"Turbine": "t*"}, **BERLIN)
    assert sums == ["10-26 23:00 0", "10-27 00:00 11", "10-27 01:00 22", "10-27 02:00 33"]
    assert "1 times lack a value" in notes
    with pytest.raises(InputError, match="has a `Total`"):
        read([*lines[:2], "2024-10-27 01:00,Total,0"], sum_over="Turbine", **BERLIN)
