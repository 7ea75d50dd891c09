"""Random series in random layouts and zones come back the same or are refused, and never differ."""

import io
import json
import random
import re
import zipfile
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.series.reader import read_series

# With changes at midnight, offsets of half an hour, and no changes.
ZONES = ["Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/Chicago", "America/Havana"]
ZONES += ["America/Santiago", "America/St_Johns", "Australia/Sydney", "Asia/Kolkata", "UTC"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%Y%m%d"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
STARTS = ["time", "Zeitstempel", "Startzeit", "Interval start", "Kalenderzeit", "Fecha"]
ENDS = ["Endzeitstempel", "IntervalEnd", "Sluttid", "Hour ending", "Eindtijd", "FECHAFIN", "Intervallende"]
WEEKDAYS = ["maanantai", "terça-feira,", "keskiviikko", "Do.", "Friday,", "la", "niedziela"]
TRIALS = 80


@dataclass
class Sample:
    zone: str
    step: pd.Timedelta
    series: pd.Series
    """By local time."""


def draw_series(draw):
    zone, step = draw.choice(ZONES), pd.Timedelta(minutes=draw.choice([10, 15, 30, 60, 60]))
    days = pd.date_range(f"{draw.randint(2019, 2026)}-01-01 12:00", periods=365, tz=zone)
    changes = days[1:][days.tz_convert(None).diff()[1:] != pd.Timedelta(days=1)]
    # One stretch, or two with months between them, mostly around the clock changes.
    middles = draw.sample(
        list(changes if len(changes) and draw.random() < 0.8 else days[::9]), draw.randint(1, 2)
    )
    stretches = [
        pd.date_range(
            middle - pd.Timedelta(hours=draw.randint(17, 40)), middle + pd.Timedelta(hours=12), freq=step
        )
        for middle in sorted(middles)
    ]
    times = stretches[0].append(stretches[1:])
    values = [round(draw.uniform(-500, 4000), 2) for _ in times]
    series = pd.Series(values, times)
    # A lone reading of the repeated hour cannot be placed by anyone, so no row is left out at night.
    absent = [time for time in draw.sample(list(times[5:]), 3) if 6 <= time.hour < 20]
    return Sample(zone, step, series.drop(absent))


def draw_times(draw, sample):
    """The time columns' names, their cells for a period's start, and the options that they need."""
    date, clock, step = draw.choice(DATES), draw.choice(CLOCKS), sample.step
    both, start, end = f"{date} {clock}", draw.choice(STARTS), draw.choice(ENDS)
    local = {"timezone": sample.zone}

    def label_end(t):
        return t.tz_localize(None) + step

    def at_24(t):
        return f"{t:{date}} 24:00" if label_end(t).day != t.day else f"{label_end(t):{date} %H:%M}"

    def number(t):
        return (
            t - pd.Timestamp(t.date()).tz_localize(t.tz, ambiguous=True, nonexistent="shift_forward")
        ) // step

    layouts = [
        ([start], lambda t: [t.isoformat()], {}),
        ([end], lambda t: [(t + step).isoformat()], {}),
        ([f"{start} (UTC)"], lambda t: [f"{t.tz_convert('UTC'):{both}}"], {}),
        (["timestamp"], lambda t: [int(t.timestamp())], {}),
        ([start], lambda t: [f"{t:{both}}"], local),
        ([start], lambda t: [f"{t + step:{both}}"], local | {"stamped": "end"}),
        ([end], lambda t: [f"{t + step:{both}}"], local),
        ([end], lambda t: [f"{label_end(t):{both}}"], local),
        ([end], lambda t: [f"{t + step if t.month < 7 else label_end(t):{both}}"], local),
        ([start], lambda t: [at_24(t)], local),
        ([end, start], lambda t: [f"{t + step:{both}}", f"{t:{both}}"], local),
        (["von - bis"], lambda t: [f"{t:{both}} - {t + step:{both}}"], local),
        (["date", "time"], lambda t: [f"{t:{date}}", f"{t:{clock}}"], local),
        (["Datum", end], lambda t: [f"{t + step:{date}}", f"{t + step:{clock}}"], local),
        ([start, "UTC offset"], lambda t: [f"{t:{both}}", t.isoformat()[-6:]], {}),
        ([start, "time zone"], lambda t: [f"{t:{both}}", sample.zone], {}),
        ([start], lambda t: [f"{WEEKDAYS[t.day_of_week]} {t:{both}}"], local),
        # Ends under a name that does not say so, beside a column that does.
        (
            ["Interval", f"{end} UTC"],
            lambda t: [f"{t + step:{both}}", f"{t.tz_convert('UTC') + step:{both}}"],
            local,
        ),
        (["dtime", "slot"], lambda t: [f"{t + step:{both}}", f"{t:%H:%M} - {t + step:%H:%M}"], local),
        (["dtime", "slot"], lambda t: [f"{t:{both}}", f"{t:%H:%M} - {t + step:%H:%M}"], local),
    ]
    if step != pd.Timedelta(minutes=10):
        layouts.append((["date", "period"], lambda t: [f"{t:{date}}", number(t) + 1], local))
    return draw.choice(layouts)


def draw_file(draw, sample, saved, workbook):
    names, cells, options = draw_times(draw, sample)
    rows = [[*cells(time), value] for time, value in sample.series.items()]
    rows = rows[::-1] if draw.random() < 0.25 else rows
    header = [*names, "price"]
    kind = draw.choices(["text", "json", "nested", "xml", "xlsx", "ods"], [16, 3, 3, 3, 1, 1])[0]
    if kind == "text":
        separator = draw.choice(",;\t")
        mark = "." if separator == "," else draw.choice(".,")
        lines = [separator.join([*map(str, row[:-1]), f"{row[-1]:.2f}".replace(".", mark)]) for row in rows]
        title = draw.choice([[], ["Prices", ""], ["# Synthetic"]])
        top = separator.join(header)
        extra = draw.choice(["", "", "hash", "legend", "below", "headings", "zip"])
        if extra == "hash":
            top = f'# {top}{separator}"price{separator} deviation"'
            lines = [f"{line}{separator}7" for line in lines]
        elif extra == "legend":
            lines += ["", "price: in euros", f"Source{separator} 2025", "All rights reserved"]
        elif extra == "below":
            lines += ["", "Volumes", top, *(f"{line}1" for line in lines)]
        elif extra == "headings":
            for n in range(len(lines) // 24 * 24, -1, -24):
                lines[n:n] = [f"{sample.series.index[min(n, len(rows) - 1)]:%d %B %Y}"] * (n < len(rows))
        elif extra == "zip":
            packed = io.BytesIO()
            with zipfile.ZipFile(packed, "w") as archive:
                for name, part in (("a.csv", lines[: len(lines) // 2]), ("b.csv", lines[len(lines) // 2 :])):
                    archive.writestr(name, "\n".join([*title, top, *part]))
            return saved(packed.getvalue()), options
        text = "\n".join([*title, top, *lines])
        return saved(text, draw.choice(["utf-8", "utf-16"])), options
    if kind in ("json", "nested"):
        records = [dict(zip(header, row, strict=True)) for row in rows]
        days = [{"area": "A", "prices": records[n : n + 24]} for n in range(0, len(records), 24)]
        wrapper = draw.choice(["%s", "callback(%s);"])
        return saved(wrapper % json.dumps({"data": records if kind == "json" else days})), options
    if kind == "xml":
        tags = [re.sub(r"\W+", "_", name) for name in header]
        fields = (
            "".join(f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row, strict=True)) for row in rows
        )
        return saved(f"<Data>{''.join(f'<Row>{row}</Row>' for row in fields)}</Data>"), options
    cut = draw.randrange(5, len(rows) - 5)
    return workbook({"one": [header, *rows[:cut]], "two": [header, *rows[cut:]]}, kind), options


@pytest.mark.parametrize("seed", range(3))
def test_a_series_comes_back_the_same_or_is_refused(seed, saved, workbook):
    refused = []
    for trial in range(TRIALS):
        draw = random.Random(f"{seed}/{trial}")
        sample = draw_series(draw)
        path, options = draw_file(draw, sample, saved, workbook)
        try:
            series = read_series(path, "price", **options)
        except InputError as error:
            refused.append(str(error))
            continue
        assert list(series.items()) == list(sample.series.items()), (trial, path, options)
    assert len(refused) < TRIALS / 5, refused


def test_entsoe_documents_come_back_the_same(entsoe_xml):
    draw = random.Random(1)
    for _ in range(10):
        first = pd.Timestamp(draw.choice(["2025-03-28", "2025-10-24"]))
        midnights = pd.date_range(first, periods=5, tz=draw.choice(ZONES[:3])).tz_convert("UTC")
        series, expected = [], {}
        for start, end in pairwise(midnights):
            minutes = draw.choice([15, 30, 60])
            times = pd.date_range(start, end, freq=f"{minutes}min", inclusive="left")
            values = [draw.choice([0, 0, 0, 12.5, -3]) for _ in times]
            points = {n + 1: v for n, v in enumerate(values) if not n or v != values[n - 1]}
            series.append((f"{start:%FT%RZ}", f"{end:%FT%RZ}", f"PT{minutes}M", points))
            expected |= zip(times, values, strict=True)
        draw.shuffle(series)
        assert list(read_series(entsoe_xml(*series), "price.amount").items()) == list(expected.items())


def test_mscons_messages_come_back_the_same(saved):
    for trial in range(10):
        draw = random.Random(trial)
        sample = draw_series(draw)
        sample.series.index = sample.series.index.tz_convert(draw.choice(["Europe/Berlin", "UTC"]))
        mark, end = draw.choice(".,"), draw.choice(["'", "'\n", "~"])
        segments = ["UNB+UNOC:3", "UNH+1+MSCONS:D", "LOC+172+DE1", "LIN+1"]
        for time, value in sample.series.items():
            segments.append(f"QTY+220:{value}".replace(".", mark))
            for code, edge in ((163, time), (164, time + sample.step)):
                segments.append(f"DTM+{code}:{edge:%Y%m%d%H%M}?{edge:%z}"[:-2] + ":303")
        text = f"UNA:+{mark}? {end}" + end.join([*segments, "UNT+9+1", ""])
        assert list(read_series(saved(text), "value").items()) == list(sample.series.items())
