"""One known series, written the way each publisher would, must come back whole across both clock changes."""
# ruff: noqa: E501

import json
from dataclasses import dataclass, field
from itertools import groupby

import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.series.reader import read_series

ZONE = "Europe/Berlin"
ASKED = {"timezone": ZONE}
FIRST_DAYS = {"spring": "2024-03-30", "autumn": "2024-10-26", "summer": "2024-07-13"}


@dataclass(frozen=True)
class Row:
    t: pd.Timestamp
    end: pd.Timestamp
    v: float

    @property
    def utc(self):
        return self.t.tz_convert("UTC")

    @property
    def comma(self):
        return f"{self.v:,.2f}".translate(str.maketrans(",.", ".,"))

    @property
    def label_end(self):
        """The end as a label that ignores the clock change."""
        return self.t.tz_localize(None) + (self.end - self.t)

    @property
    def n(self):
        """Counted from local midnight, from 1."""
        return (self.t - self.t.normalize()) // (self.end - self.t) + 1

    @property
    def mark(self):
        is_twice = self.t.hour == 2 and self.t.month == 10 and self.t.day == 27
        return ("A" if self.t.dst() else "B") if is_twice else ""


@dataclass(frozen=True)
class Layout:
    head: str
    row: object
    options: dict = field(default_factory=dict)
    minutes: int = 60
    foot: str = ""
    newest_first: bool = False


def rows_from(day, minutes):
    last = pd.Timestamp(day) + pd.Timedelta(days=3)
    edges = pd.date_range(day, last, freq=f"{minutes}min", tz=ZONE)
    return [Row(edges[n], edges[n + 1], 990.25 + 7 * n) for n in range(len(edges) - 1)]


def check(path, rows, **options):
    series = read_series(path, **{"column": "price"} | options)
    assert list(series.items()) == [(row.utc, row.v) for row in rows]


# fmt: off
LAYOUTS = {
    "iso offset": Layout("time,price", lambda r: f"{r.t.isoformat()},{r.v}"),
    "pandas index": Layout(",price", lambda r: f"{r.t},{r.v}"),
    "iso interval": Layout("period,price", lambda r: f"{r.t:%FT%R%z}/{r.end:%FT%R%z},{r.v}"),
    "compact iso": Layout("time,price", lambda r: f"{r.utc:%Y%m%dT%H%MZ},{r.v}"),
    "unix milliseconds": Layout("timestamp,price", lambda r: f"{r.t.timestamp() * 1000:.0f},{r.v}"),
    "mail date": Layout("time;price", lambda r: f"{r.t:%a, %d %b %Y %T %z};{r.v}"),
    "twelve hours": Layout("time,price", lambda r: f"{r.t:%m/%d/%Y %I:%M:%S %p},{r.v}", ASKED),
    "month names": Layout("Start date;price", lambda r: f"{r.t:%b %d, %Y %I:%M %p};{r.v:,}", ASKED),
    "local newest first": Layout("time;price", lambda r: f"{r.t:%F %R};{r.comma}", ASKED, 15, "", True),
    "entsoe utc": Layout(
        '"MTU (UTC)","Area","Price (EUR/MWh)"',
        lambda r: f'"{r.utc:%d/%m/%Y %T} - {r.end.tz_convert("UTC"):%d/%m/%Y %T}","BZN|DK1","{r.v}"'),
    "entsoe marked": Layout(
        '"MTU (CET/CEST)","Price (EUR/MWh)"',
        lambda r: f'"{r.t:%d/%m/%Y %R} ({r.t:%Z}) - {r.end:%d/%m/%Y %R} ({r.end:%Z})","{r.v}"', minutes=15),
    "entsoe zone last": Layout(
        '"Area","MTU","Price"', lambda r: f'"DE","{r.t:%d.%m.%Y %R} - {r.label_end:%d.%m.%Y %R} (CET/CEST)",{r.v}'),
    "entsoe areas": Layout(
        "DateTime(UTC)\tResolutionCode\tMapCode\tPrice[Currency/MWh]\tUpdateTime(UTC)",
        lambda r: "\n".join(f"{r.utc:%F %T}.000\tPT60M\t{area}\t{v}\t2024-11-30 12:00:01"
                            for area, v in (("DK1", r.v), ("DK2", 5))),
        {"where": {"MapCode": "DK1"}}),
    "areas in local time": Layout(
        "time;area;price", lambda r: f"{r.t:%F %R};SE3;1\n{r.t:%F %R};SE4;{r.v}",
        ASKED | {"where": {"area": "se4"}}),
    "zone column": Layout(
        "Datum;von;Zeitzone von;bis;Zeitzone bis;price",
        lambda r: f"{r.t:%d.%m.%Y;%R;%Z};{r.end:%R;%Z};{r.comma}", minutes=15),
    "utc zone column": Layout(
        "Datum;Zeitzone;von;bis;price", lambda r: f"{r.utc:%d.%m.%Y;UTC;%R};{r.end:%R};{r.comma}", ASKED),
    "named zone column": Layout("time,tz,price", lambda r: f"{r.t:%F %R},{ZONE},{r.v}"),
    "offset column": Layout("time,UTC offset,price", lambda r: f"{r.t:%F %R},{r.t.isoformat()[-6:]},{r.v}"),
    "zone in a title": Layout(
        "Report;Prices\nTime zone;CET\nCreated;01.12.2024 10:31\n\ntime;price", lambda r: f"{r.t:%F %R};{r.comma}"),
    "date and clocks": Layout(
        "Datum;Anfang;Ende;price", lambda r: f"{r.t:%d.%m.%Y;%R};{r.end:%R};{r.comma}", ASKED, 15),
    "date and clock with offset": Layout("date,time,price", lambda r: f"{r.t:%F},{r.t.isoformat()[11:]},{r.v}"),
    "date and military time": Layout("date,time,price", lambda r: f"{r.t:%Y%m%d,%H%M},{r.v}", ASKED, 15),
    "date and range": Layout("Day;Hours;price", lambda r: f"{r.t:%F;%R} - {r.label_end:%R};{r.v}", ASKED),
    "range in the stamp": Layout("time;price", lambda r: f"{r.t:%F %R}-{r.label_end:%R};{r.v}", ASKED),
    "hour from one": Layout("Data;Ora;price", lambda r: f"{r.t:%Y%m%d};{r.n};{r.comma}", ASKED),
    "hour from zero": Layout("date,hour,price", lambda r: f"{r.t:%F},{r.t.hour},{r.v}", ASKED),
    "hour by the clock": Layout("date,hour,price", lambda r: f"{r.t:%F},{r.t.hour + 1}{r.mark},{r.v}", ASKED),
    "hour newest first": Layout("date,hour,price", lambda r: f"{r.t:%F},{r.n},{r.v}", ASKED, 60, "", True),
    "marked clock": Layout("time;price", lambda r: f"{r.t:%d.%m.%Y} {r.t.hour}{r.mark}:{r.t:%M:%S};{r.v}", ASKED),
    "hour and quarter": Layout(
        "date,hour,period,price", lambda r: f"{r.t:%F},{(r.n + 3) // 4},{r.n},{r.v}", ASKED, 15),
    "hour and interval": Layout(
        "DeliveryDate,DeliveryHour,DeliveryInterval,price",
        lambda r: f"{r.t:%m/%d/%Y},{r.t.hour + 1},{r.t.minute // 15 + 1},{r.v}", ASKED, 15),
    "settlement period": Layout(
        "SettlementDate,SettlementPeriod,price", lambda r: f"{r.t:%d-%b-%Y},{r.n},{r.v}", ASKED, 30),
    "settlement period and start": Layout(
        "SettlementDate,SettlementPeriod,StartTime,CreatedDateTime,price",
        lambda r: f"{r.t:%F},{r.n},{r.utc:%FT%TZ},{r.utc + pd.Timedelta('49min'):%FT%TZ},{r.v}", minutes=30),
    "parts of a date": Layout(
        "Year,Month,Day,Hour,Minute,price", lambda r: f"{r.t:%Y,%m,%d},{r.t.hour},{r.t.minute},{r.v}", ASKED, 15),
    "hour ending": Layout(
        "DeliveryDate,HourEnding,price,DSTFlag", lambda r: f"{r.t:%m/%d/%Y},{r.t.hour + 1:02}:00,{r.v},N", ASKED),
    "hour ending at midnight": Layout("date;to;price", lambda r: f"{r.t:%F};{r.label_end:%R};{r.v}", ASKED),
    "station facts above": Layout(
        "From;To;Height;Latitude\n2009-07-01 00:00;2024-01-01 00:00;1.5;55.38\n\nDatum;Tid (UTC);Quality;price;Quality",
        lambda r: f"{r.utc:%F;%T};G;{r.v};G"),
    "finnish": Layout("Aika;price", lambda r: f"{r.t:%d.%m.%Y} klo {r.t.hour}.{r.t:%M};{r.comma}", ASKED),
    "end time": Layout("EndTime,price", lambda r: f"{r.end.isoformat()},{r.v}", minutes=15),
    "local end": Layout("Period end;price", lambda r: f"{r.end:%F %R};{r.v}", ASKED, 15),
    "end before start": Layout("endTime,startTime,price", lambda r: f"{r.end:%F %R},{r.t:%F %R},{r.v}", ASKED),
    "local before utc": Layout("local,time,price", lambda r: f"{r.t:%F %R},{r.utc:%FT%RZ},{r.v}"),
    "forecast with its origin": Layout(
        "forecast_time,valid_time,price",
        lambda r: f"{r.t.normalize() - pd.Timedelta('13h'):%FT%R%z},{r.utc:%FT%RZ},{r.v}"),
    "units row": Layout("Date (UTC),price\n,EUR/MWh", lambda r: f"{r.utc:%F %R},{r.v}"),
    "logger": Layout(
        '"TOA5","mast","CR1000","1"\n"TIMESTAMP","RECORD","price"\n"TS","RN","m/s"\n"","","Avg"',
        lambda r: f'"{r.utc:%F %T}",{r.n},{r.v}', {"timezone": "UTC"}),
    "metadata table above": Layout(
        "latitude,longitude,utc_offset_seconds,timezone\n55.5,7.8,0,GMT\n\ntime,price (m/s)",
        lambda r: f"{r.utc:%FT%R},{r.v}"),
    "commented header": Layout(
        "# Turbine: 1\n# Time zone: UTC\n#\n# Date and time,price", lambda r: f"{r.utc:%F %T},{r.v}"),
    "hour in the stamp": Layout(
        "STATIONS_ID;MESS_DATUM;price;eor", lambda r: f"  691;{r.utc:%Y%m%d%H};  {r.v};eor", {"timezone": "UTC"}),
    "colon in the stamp": Layout("time,price", lambda r: f"{r.utc:%Y%m%d:%H%M},{r.v}", {"timezone": "UTC"}),
    "aligned with spaces": Layout("date        time   price", lambda r: f"{r.t:%F  %R}  {r.v:8}", ASKED),
    "summary below": Layout(
        "time;price", lambda r: f"{r.t:%F %R};{r.comma}", ASKED, foot="Min;1\nPeak;2\nSource: the exchange"),
}
# fmt: on


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_row_a_period(name, saved):
    layout = LAYOUTS[name]
    for day in FIRST_DAYS.values():
        rows = rows_from(day, layout.minutes)
        lines = map(layout.row, rows[::-1] if layout.newest_first else rows)
        check(saved("\n".join([layout.head, *lines, layout.foot])), rows, **layout.options)


def by_day(rows):
    return [list(group) for _, group in groupby(rows, lambda row: row.t.date())]


@pytest.mark.parametrize("day", FIRST_DAYS.values())
class TestOtherShapes:
    def test_one_column_an_hour_with_3a_and_3b(self, day, saved):
        rows = rows_from(day, 60)
        hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
        lines = ["# Auction prices", ",".join(["Delivery day", *(f"Hour {h}" for h in hours), "Baseload"])]
        for one in by_day(rows)[::-1]:
            cells = {f"{r.t.hour + 1}{r.mark or 'A' * (r.t.hour == 2)}": str(r.v) for r in one}
            lines.append(",".join([f"{one[0].t:%d/%m/%Y}", *(cells.get(h, "") for h in hours), "1"]))
        check(saved("\n".join(lines)), rows, column="value", **ASKED)

    def test_one_column_a_quarter(self, day, saved):
        rows = rows_from(day, 15)
        lines = [";".join(["date", *map(str, range(1, 101))])]
        lines += [";".join([f"{one[0].t:%F}", *(r.comma for r in one)]) for one in by_day(rows)]
        check(saved("\n".join(lines)), rows, column="value", **ASKED)

    def test_one_column_a_day(self, day, saved):
        rows = rows_from(day, 60)
        days = by_day(rows)
        lines = [";".join(["Hour", *(f"{one[0].t:%d.%m.%Y}" for one in days)])]
        for n in range(25):
            lines.append(";".join([str(n + 1), *(one[n].comma if n < len(one) else "" for one in days)]))
        check(saved("\n".join(lines)), rows, column="value", **ASKED)

    def test_date_once_beside_its_hours(self, day, saved):
        rows = rows_from(day, 60)
        lines = [f"{r.t.date() if r.n == 1 else ''};{r.t:%R};{r.v}" for r in rows]
        check(saved("\n".join(["date;time;price", *lines])), rows, **ASKED)

    def test_date_on_a_line_above_its_hours(self, day, saved):
        rows = rows_from(day, 60)
        lines, header = (
            ["Prices;", "01.01.2024 00:00 - 01.01.2025 00:00;"],
            ["MTU;BZN|DK1", ";price", ";[EUR/MWh]"],
        )
        for one in by_day(rows):
            lines += [f"{one[0].t:%d.%m.%Y};", *header, *(f"{r.t:%R} - {r.label_end:%R};{r.v}" for r in one)]
        check(saved("\n".join(lines)), rows, **ASKED)

    def test_sorted_by_hour_then_date(self, day, saved):
        rows = rows_from(day, 60)
        lines = [f"{r.t:%F},{r.n},{r.v}" for r in sorted(rows, key=lambda r: r.n)]
        check(saved("\n".join(["date,hour,price", *lines])), rows, **ASKED)

    def test_hours_that_turn_into_quarters(self, day, saved):
        rows = by_day(rows_from(day, 60))[0] + [r for one in by_day(rows_from(day, 15))[1:] for r in one]
        for write in (lambda r: f"{r.t:%F},{r.n},{r.v}", lambda r: f"{r.t:%F,%R},{r.v}"):
            check(saved("\n".join(["date,period,price", *map(write, rows)])), rows, **ASKED)

    def test_json_records(self, day, saved):
        rows = rows_from(day, 60)
        records = [{"HourUTC": f"{r.utc:%FT%T}", "PriceArea": "DK1", "price": r.v} for r in rows]
        check(saved(json.dumps({"total": len(rows), "records": records})), rows)
        check(saved(json.dumps(records)), rows)

    def test_omie_prices(self, day, saved):
        rows = by_day(rows_from(day, 15))[1]
        lines = [f"{r.t:%Y;%m;%d};{r.n};1.5;{r.v};" for r in rows]
        path = saved("\r\n".join(["MARGINALPDBC;", *lines, "*"]))
        check(path, rows, column="ES")
        assert set(read_series(path, "PT")) == {1.5}

    def test_omie_report_in_cents(self, day, saved):
        rows = by_day(rows_from(day, 60))[1]
        cents = ";".join(f"{r.v / 10:.3f}".replace(".", ",") for r in rows)
        text = (
            f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2025 - 12:58;;{rows[0].t:%d/%m/%Y};Precio\n\n"
            f";{';'.join(str(r.n) for r in rows)};\nPrecio marginal en el sistema español (Cent/kWh);{cents};\n"
        )
        check(saved(text, "latin-1"), rows, column="ES")

    def test_html_named_xls_with_two_header_rows(self, day, saved):
        rows = rows_from(day, 60)
        cells = "".join(
            f"<tr><td>{r.t:%d-%m-%Y}<td>{r.t:%H}&nbsp;-&nbsp;{r.label_end:%H}<td>1<td>2<td>{r.comma}<td>3"
            for r in rows
        )
        head = '<tr><td colspan="6">Prices<tr><td><td><td colspan="2">DK1<td colspan="2">DK2'
        names = "<tr><td><td>Hours<td>Up<td>Down<td>Up<td>Down"
        check(saved(f"<html><table>{head}{names}{cells}</table></html>"), rows, column="DK2 Up", **ASKED)


def test_one_day_named_only_in_the_title(saved):
    rows = by_day(rows_from("2024-10-26", 60))[1]
    lines = ["Hours;price", *(f"{r.t:%H} - {r.label_end:%H};{r.v}" for r in rows)]
    check(saved("\n".join(["Delivery day: 27.10.2024", *lines])), rows, **ASKED)
    with pytest.raises(InputError, match="no column of dates"):
        read_series(saved("\n".join(["Last updated 27.10.2024", *lines])), "price", **ASKED)
