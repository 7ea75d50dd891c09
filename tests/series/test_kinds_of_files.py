"""Other files of the kinds in `files/`: the same trap spelt differently, and what only looks like it."""

import gzip
import io
import json
import zipfile

import pandas as pd
import pytest

from windbid.errors import InputError
from windbid.series.formats import archives, text
from windbid.series.reader import read_series

from support import DATA, needs_real_data


def read(path, column=None, **options):
    """The values by their time as `DD HH:MM` in UTC, and the notes as one text."""
    notes = []
    series = read_series(path, column, notes=notes, **options)
    return {f"{time:%d %H:%M}": value for time, value in series.items()}, "\n".join(notes)


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


HOURS = {"14 00:00": 1, "14 01:00": 2, "14 02:00": 3}


@pytest.mark.parametrize(
    "top",
    [
        '# it is 5" wide,"so they say\n# time;"a; b";price',
        '#"time";"a; b";"price"',
        '# "time";"a; b";price',
    ],
)
def test_a_header_behind_a_hash_keeps_its_quotes(top, saved):
    rows = "".join(f"\n2025-03-14T0{n}:00Z;9;{n + 1}" for n in range(3))
    assert read(saved(top + rows), "price")[0] == HOURS


@pytest.mark.parametrize(
    ("name", "cells", "is_end"),
    [
        ("End (UTC)", ["2025-03-14 01:00", "2025-03-14 02:00", "2025-03-14 03:00"], True),
        ("End (UTC)", ["2025-03-14 02:00", "2025-03-14 03:00", "2025-03-14 04:00"], False),
        ("Start", ["2025-03-14 01:00", "2025-03-14 02:00", "2025-03-14 03:00"], True),
        ("Hour ending", ["2", "3", "4"], True),
        ("Hour ending", ["3", "4", "5"], False),
        ("slot", ["01:00-02:00", "02:00-03:00", "03:00-04:00"], True),
        ("slot", ["02:00-03:00", "03:00-04:00", "04:00-05:00"], False),
        ("slot UTC", ["01:00-02:00", "02:00-03:00", "03:00-04:00"], False),
    ],
)
def test_another_column_tells_whether_the_times_are_ends(name, cells, is_end, saved):
    rows = "".join(f"\n2025-03-14 0{n + 2}:00,{cell},{n + 1}" for n, cell in enumerate(cells))
    values, _ = read(saved(f"time,{name},price{rows}"), "price", timezone="CET")
    assert values == (HOURS if is_end else {"14 01:00": 1, "14 02:00": 2, "14 03:00": 3})


@pytest.mark.parametrize("places", [1, 2])
def test_open_meteo_gives_radiation_for_the_interval_before_and_wind_at_the_instant(places, saved):
    names = ["wind_speed_100m", "shortwave_radiation_instant", "global_tilted_irradiance"]
    names += ["direct_radiation_previous_day2"]
    quarters = {"time": ["2025-03-14T01:00", "2025-03-14T01:15"]} | dict.fromkeys(names, (1, 2))
    replies = [{"latitude": n, "utc_offset_seconds": 3600, "minutely_15": quarters} for n in range(places)]
    path = saved(json.dumps(replies if places > 1 else replies[0]))
    options = {"where": {"latitude": "1"}} if places > 1 else {}
    firsts = [min(read(path, name, **options)[0].items(), key=lambda pair: pair[1])[0] for name in names]
    assert firsts == ["14 00:00", "14 00:00", "13 23:45", "13 23:45"]
    assert "14 00:15" in read(path, names[2], stamped="start", **options)[0]


HOURLY = "Hour,Price\n" + "".join(f"{n},{n}\n" for n in range(1, 25))


@pytest.mark.parametrize(
    "title",
    [
        "Auction results for Friday, 14 March 2025",
        "Results of 2025-03-14 (downloaded on 2025-03-20)",
        "Created: 13.03.2025\nMarktergebnis, Liefertag 14.03.2025",
    ],
)
def test_a_title_may_hold_the_date(title, saved):
    assert HOURS.items() <= read(saved(f"{title}\n\n{HOURLY}"), "Price", timezone="UTC")[0].items()


@pytest.mark.parametrize("title", ["Downloaded 20.03.2025", "From 14.03.2025 to 15.03.2025"])
def test_a_date_in_a_title_that_need_not_be_the_day_is_not_used(title, saved):
    with pytest.raises(InputError, match="no column of dates"):
        read(saved(f"{title}\n\n{HOURLY}"), "Price", timezone="UTC")


def test_the_day_may_stand_beside_the_records(saved):
    records = [{"hour": n, "price": n} for n in range(1, 25)]
    points = "".join(f'<Row hour="{n}" price="{n}"/>' for n in range(1, 25))
    for content in (
        json.dumps({"day": "2025-03-14", "rows": records}),
        f'<Day day="2025-03-14">{points}</Day>',
    ):
        assert HOURS.items() <= read(saved(content), "price", timezone="UTC")[0].items()


ROWS = "".join(f"2025-03-14T0{n}:00Z,{n + 1}\n" for n in range(3))


def test_a_legend_may_be_longer_and_wider_than_its_table(saved):
    legend = "\nLegend\n" + "price, in euros, before tax, rounded\n" * 8 + "Source: exchange, 2025\n"
    values, notes = read(saved(f"time,price\n{ROWS}{legend}"), "price")
    assert values == HOURS
    assert "from line 6 on" in notes


@pytest.mark.parametrize("day", ["keskiviikko ", "poniedziałek, ", "segunda-feira, ", "Fr. ", "pe "])
def test_a_weekday_before_the_date(day, saved):
    rows = "".join(f"\n{day}14.3.2025 0{n}:00;{n + 1},0" for n in range(3))
    assert read(saved(f"Aika;Teho{rows}"), "Teho", timezone="UTC")[0] == HOURS


def test_tables_one_above_the_other(saved):
    volumes = ROWS.replace("Z,", "Z,10")
    path = saved(f"Prices\ntime,DK1\n{ROWS}\nVolumes\ntime,DK1\n{volumes}\ntime,flow\n{volumes}")
    values, notes = read(path, "DK1")
    assert values == HOURS
    assert "`table 2`" in notes
    assert (
        read(path, "DK1", sheet="table 2")[0]
        == read(path, "flow")[0]
        == {t: 100 + v for t, v in HOURS.items()}
    )


def test_tables_that_follow_each_other_in_time_are_joined(saved):
    path = saved(f"Friday\ntime,DK1\n{ROWS}\nSaturday\ntime,DK1\n{ROWS.replace('-14', '-15')}")
    assert len(read(path, "DK1")[0]) == 6


@pytest.mark.parametrize("wrapper", ["jQuery_1.cb(%s)", "var data = %s;\n", ")]}',\n%s", "/**/ f(\n%s\n);"])
def test_json_inside_a_script(wrapper, saved):
    records = [{"t": f"2025-03-14T0{n}:00Z", "mw": n + 1} for n in range(3)]
    assert read(saved(wrapper % json.dumps(records)), "mw")[0] == HOURS
    assert read(saved("\n".join(map(json.dumps, records)) + "\n"), "mw")[0] == HOURS


@pytest.mark.parametrize(
    "record",
    [
        "<Table><Date>2025-03-14</Date><Hour>{0}</Hour><Price>{0}</Price></Table>",
        '<n:Item xmlns:n="urn:x" Date="2025-03-14" Hour="{0}"><n:Price unit="EUR">{0}.0</n:Price></n:Item>',
    ],
)
def test_xml_records_in_an_envelope(record, saved):
    records = "".join(map(record.format, range(1, 25)))
    path = saved(f"<Envelope><Body><Result>{records}</Result></Body></Envelope>")
    assert HOURS.items() <= read(path, "Price", timezone="UTC")[0].items()


def mscons(body, opening="UNB+UNOC:3'"):
    return f"{opening}\nUNH+1+MSCONS:D:04B'\nLOC+172+DE1'\n{body}UNT+9+1'"


def test_mscons_with_two_products_a_decimal_comma_and_an_unusable_value(saved):
    def product(code, *quantities):
        return f"LIN+1'PIA+5+1-1?:{code}.29.0:SRW'" + "".join(
            f"QTY+{one}'\nDTM+163:202503140{n + 1}00?+01:303'DTM+164:202503140{n + 2}00?+01:303'"
            for n, one in enumerate(quantities)
        )

    body = product(1, "220:9", "220:9") + product(2, "220:1,0", "67:2", "220:3:KWH", "20:0")
    path = saved(mscons(body, "UNA:+,? 'UNB+UNOC:3'"))
    with pytest.raises(InputError, match=r"--where product=1-1:2\.29\.0"):
        read(path, "value")
    assert read(path, "value", where={"product": "1-1:2.29.0"})[0] == HOURS


def test_mscons_with_one_start_and_an_interval(saved):
    message = mscons("DTM+163:202503140100?+01:303'DTM+672:60:806'LIN+1'QTY+46:1'QTY+46:2'QTY+46:3'")
    assert read(saved(message), "value")[0] == HOURS
    with pytest.raises(InputError, match="cut short"):
        read(saved(message[:-12]), "value")
    with pytest.raises(InputError, match="segment 6: the quantity has no start and end"):
        read(saved(message.replace("DTM+672:60:806'", "")), "value")


def test_rows_that_name_the_day_among_full_times(saved):
    path = saved(f"time,price\nFriday 14 March 2025,\n{ROWS}Saturday 15 March 2025,\n2025-03-15T00:00Z,4")
    assert read(path, "price")[0] == HOURS | {"15 00:00": 4}


START, END = "2025-03-14T00:00Z", "2025-03-14T03:00Z"


@pytest.mark.parametrize("curve", ["A04", "A05"])
def test_entsoe_ramps_give_each_period_its_mean(curve, entsoe_xml):
    assert read(entsoe_xml((START, END, "PT60M", {1: 0.5, 4: 3.5}), curve=curve))[0] == HOURS


def test_entsoe_cancelled_series_are_left_out(entsoe_xml):
    cancelled = (START, END, "PT60M", {1: 9}, "<cancelledTS>A01</cancelledTS>")
    values, notes = read(entsoe_xml(cancelled, (START, END, "PT60M", {1: 1, 2: 2, 3: 3})))
    assert values == HOURS
    assert "1 cancelled" in notes


def test_the_suggested_german_auction_is_the_coupled_one(entsoe_xml):
    key = "classificationSequence_AttributeInstanceComponent.position"
    series = [(START, END, step, {1: n}, f"<{key}>{n}</{key}>") for n, step in ((2, "PT15M"), (1, "PT60M"))]
    with pytest.raises(InputError, match=rf"\(--where {key}=1\)"):
        read(entsoe_xml(*series), "price.amount")


def test_the_suggested_direction_is_generation(saved):
    rows = "".join(f"\n2025-03-14T00:00Z,Actual {kind},1" for kind in ("Consumption", "Generation"))
    with pytest.raises(InputError, match="--where 'kind=Actual Generation'"):
        read(saved(f"time,kind,mw{rows}"), "mw")


def test_a_zip_of_documents_takes_the_newest_revision_of_each(entsoe_xml, saved):
    def document(name, revision, start, end, points):
        content = entsoe_xml((start, end, "PT60M", points)).read_text()
        return content.replace(
            '451-3">', f'451-3"><mRID>{name}</mRID><revisionNumber>{revision}</revisionNumber>'
        )

    middle = "2025-03-14T02:00Z"
    files = {
        "a.xml": document("x", 2, START, middle, {1: 1, 2: 2}),
        "b.xml": document("x", 1, START, middle, {1: 9}),
        "c.xml": document("y", 1, middle, END, {1: 3}),
    }
    assert read(saved(zipped(**files)))[0] == HOURS


def test_a_zip_of_tables_is_joined_in_time_or_asks_which(saved):
    one, other = f"time,price\n{ROWS}", f"time,price\n{ROWS.replace('-14', '-15')}"
    assert len(read(saved(zipped(a=one, b=other, README="Terms")), "price")[0]) == 6
    rivals = saved(zipped(a=one, b=one.replace("Z,", "Z,5")))
    with pytest.raises(InputError, match="Set `sheet` to one of a, b"):
        read(rivals, "price")
    assert read(rivals, "price", sheet="a")[0] == HOURS


def test_the_new_formats_keep_the_limits(saved, monkeypatch):
    table = f"time,price\n{ROWS}"
    with pytest.raises(InputError, match="limit of 32 levels"):
        read(saved("cb(" + "[" * 100_000 + ")"))
    with pytest.raises(InputError, match="not a text file"):
        read(saved(zipped(a=table, b=gzip.compress(table.encode()))))
    monkeypatch.setattr(text, "MAX_CELLS", 100)
    many = zipped(**{f"f{n}": table for n in range(20)})
    for content in (many, mscons("QTY+220:1'" * 60), "<a>" + '<b c="1" d="2"/>' * 60 + "</a>"):
        with pytest.raises(InputError, match="limit of 100 cells"):
            read(saved(content))
    monkeypatch.setattr(archives, "MAX_MEMBERS", 10)
    with pytest.raises(InputError, match="archive of 20 files"):
        read(saved(many))


@needs_real_data
def test_every_recorded_reply_of_a_service_gives_its_reading():
    folder = DATA / "services"
    entries = json.loads((folder / "manifest.json").read_text())
    entries = entries["files"] if isinstance(entries, dict) else entries
    checked = 0
    for entry in entries:
        for right in entry["readings"]:
            if "first_utc" not in right or "accepted_bids" in entry["file"]:
                continue
            zone = {"timezone": "UTC"} if "b1610" in entry["file"] else {}
            series = read_series(folder / entry["file"], right["column"], where=right.get("where"), **zone)
            assert (series.index[0], len(series)) == (pd.Timestamp(right["first_utc"]), right["count"]), entry
            assert series.sum() == pytest.approx(right["sum"], abs=0.01)
            checked += 1
    assert checked > 20


def test_a_heading_below_the_header_never_costs_the_first_table_in_silence(saved):
    later = ROWS.replace("-14", "-15")
    assert len(read(saved(f"time,price\n14\xa0March\xa02025\n{ROWS}time,price\n{later}"), "price")[0]) == 6
    with pytest.raises(InputError, match="line 2: `Friday`"):
        read(saved(f"time,price\nFriday\n{ROWS}time,price\n{later}"), "price")
