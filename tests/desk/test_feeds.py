"""Every service, against a server of our own on the loopback address."""

import datetime as dt
import io
import json
import logging
import time
import zipfile

import pandas as pd
import pytest
import tomli_w

import windbid
from windbid.feeds.fetching import fetch_feeds
from windbid.feeds.services.entsoe import _rows
from windbid.feeds.spec import Feed

from feed_server import in_turn
from support import DATA, needs_real_data, run_windbid

NOW = dt.datetime(2026, 10, 20, 11, tzinfo=dt.UTC)
CHARTS = {"service": "energy-charts", "dataset": "day_ahead", "area": "DE-LU"}
ENTSOE = {"service": "entsoe", "dataset": "day_ahead", "area": "DE-LU"}
WEATHER = {"service": "open-meteo", "latitude": 50, "longitude": 10}
PLANT = {
    "delivery": {"day": dt.date(2026, 10, 20), "timezone": "UTC"},
    "day_ahead": {"price": 1},
    "wind": [{"name": "w", "capacity_mw": 1, "output": 1}],
}


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(keys, now=NOW, since=None, **more):
        feed = Feed(**{"file": "feed.csv", "history_days": 0} | keys | more, base_url=server.url)
        return fetch_feeds([feed], tmp_path, now, since)[0]

    return fetch


def prices(*values, first=NOW):
    return {"unix_seconds": [int(first.timestamp()) + 3600 * k for k in range(len(values))], "price": values}


def recordings():
    """The feed that reads each of the manifest's readings, by its file and number."""
    entsoe = {
        "day_ahead_AT.xml": ["day_ahead"],
        "day_ahead_ES_hours_to_quarters.xml": ["day_ahead"],
        "day_ahead_DE_two_auctions.xml": ["day_ahead"],
        "imbalance_AT.zip": ["imbalance_surplus", "imbalance"],
        "wind_solar_forecast_NL.xml": ["solar_forecast", "wind_offshore_forecast", "wind_onshore_forecast"],
        "actual_generation_NL.xml": ["wind_offshore", None, "wind_onshore"],
        "fcr_price_NO1.xml": ["fcr"],
        "no_data.xml": ["fcr"],
    }
    energinet = {
        "forecasts_5min_DK1.json": ["wind_onshore_forecast", "wind_offshore_forecast"],
        "production_5min_first_page.json": ["wind_onshore"],
        "elspotprices_DK1.json": ["day_ahead"],
    }
    elexon = {"system_price_one_period.json": ["imbalance"], "b1610_stream.json": ["unit_output"]}
    weather = {
        "forecast.json": ["wind_speed_10m", "shortwave_radiation"],
        "previous_runs.json": ["temperature_2m_previous_day2"],
        "single_run.json": ["temperature_2m"],
    }
    for keys, files in (
        (ENTSOE, entsoe),
        ({"service": "energinet", "area": "DK1"}, energinet),
        ({"service": "elexon", "area": "T_DRAXX-1"}, elexon),
        (CHARTS, {"price_DE-LU.json": ["day_ahead"]}),
        (WEATHER, weather),
    ):
        for file, datasets in files.items():
            for k, dataset in enumerate(datasets):
                if dataset:
                    name = f"{keys['service']}/{file}"
                    yield pytest.param(name, k, keys | {"dataset": dataset}, id=f"{name}-{dataset}")


def recorded(name):
    manifest = json.loads((DATA / "services" / "manifest.json").read_text())
    return next(each for each in manifest if each["file"] == name), (DATA / "services" / name).read_bytes()


@needs_real_data
@pytest.mark.parametrize(("name", "number", "keys"), list(recordings()))
def test_a_recorded_reply_gives_its_reading(name, number, keys, server, fetch, tmp_path):
    entry, body = recorded(name)
    server.answer, right = in_turn(body), entry["readings"][number]
    # Energinet's hourly prices end with September 2025.
    now = dt.datetime(2025, 6, 1, tzinfo=dt.UTC) if "elspot" in name else NOW
    done = fetch(keys, now)
    is_cut = "first_page" in name or "elspot" in name
    assert (done.status, done.added) == ("incomplete" if is_cut else "ok", right["count"]), done.reason
    if right["count"]:
        series = windbid.read(tmp_path / "feed.csv", "value")
        assert series.index[0] == pd.Timestamp(right["first_utc"])
        assert (len(series), series.sum()) == (right["count"], pytest.approx(right["sum"], abs=0.01))
        before = (tmp_path / "feed.csv").read_bytes()
        assert fetch(keys, now + dt.timedelta(hours=1), now.date()).added == 0
        assert (tmp_path / "feed.csv").read_bytes() == before


@needs_real_data
def test_recorded_types_are_added_up_a_full_page_is_followed_and_an_error_is_explained(
    server, fetch, tmp_path
):
    server.answer = in_turn(recorded("entsoe/actual_generation_NL.xml")[1])
    fetch(ENTSOE, dataset="wind", file="wind.csv")
    assert windbid.read(tmp_path / "wind.csv", "value").sum() == pytest.approx(67019.42 + 33915.32)

    entry, page = recorded("entsoe/afrr_accepted_bids_DE_page1.zip")
    server.answer = in_turn(page, recorded("entsoe/no_data.xml")[1])
    assert fetch(ENTSOE, dataset="afrr_down_accepted").status == "ok"
    assert [query["offset"] for _, query in server.requests[-2:]] == ["0", "100"]
    with zipfile.ZipFile(io.BytesIO(page)) as archive:
        bids = pd.DataFrame(_rows([archive.read(archive.namelist()[0]).decode()]))
    bids = bids[bids["start"] == entry["readings"][0]["first_utc"]]
    amounts = bids["procurement_Price.amount"].astype(float)
    assert (len(bids), amounts.sum()) == (100, pytest.approx(entry["readings"][0]["sum"]))
    dearest = amounts[bids["flowDirection.direction"] == "A02"].max()
    assert set(windbid.read(tmp_path / "feed.csv", "value")) == {dearest}

    server.answer = in_turn((400, recorded("open-meteo/error.json")[1]))
    assert "400: Cannot initialize" in fetch(WEATHER, dataset="tempeture_2m", file="t.csv").reason


def document(*series):
    """Each series is its labels, its first hour on 20 October and its points' fields."""
    text = "<Publication_MarketDocument>"
    for labels, hour, fields in series:
        tags = ["".join(f"<{key}>{value}</{key}>" for key, value in x.items()) for x in (labels, fields)]
        start = NOW.replace(hour=0) + dt.timedelta(hours=hour)
        span = f"<start>{start:%FT%H:%MZ}</start><end>{start + dt.timedelta(hours=1):%FT%H:%MZ}</end>"
        text += (
            f"<TimeSeries>{tags[0]}<Period><timeInterval>{span}</timeInterval><resolution>PT60M</resolution>"
            f"<Point><position>1</position>{tags[1]}</Point></Period></TimeSeries>"
        )
    return text + "</Publication_MarketDocument>"


def test_entsoe_goes_through_its_pages_and_never_takes_the_second_auction(server, fetch, tmp_path):
    def auction(number, hour):
        return (
            {"classificationSequence_AttributeInstanceComponent.position": number},
            hour,
            {"price.amount": number},
        )

    server.answer = in_turn(
        document(*(auction(1, hour) for hour in range(100))), document(auction(1, 100), auction(2, 101))
    )
    assert (fetch(ENTSOE).status, list(windbid.read(tmp_path / "feed.csv", "value"))) == ("ok", [1] * 101)
    assert server.requests[0][1] == {
        "securityToken": "s3cret/t0ken",
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": "10Y1001A1001A82H",
        "out_Domain": "10Y1001A1001A82H",
        "periodStart": "202610200000",
        "periodEnd": "202610230000",
        "offset": "0",
    }


def test_two_imbalance_prices_are_not_taken_for_one(server, fetch, tmp_path):
    sides = ({"imbalance_Price.amount": x, "imbalance_Price.category": f"A0{x}"} for x in (4, 5))
    server.answer = in_turn(document(*(({}, 0, side) for side in sides)))
    assert "`imbalance_surplus` or" in fetch(ENTSOE, dataset="imbalance").reason
    fetch(ENTSOE, dataset="imbalance_shortfall")
    assert pd.read_csv(tmp_path / "feed.csv")["value"].tolist() == [5]


def test_energinet_pages_through_a_cut_reply_and_both_price_sets(server, fetch, tmp_path):
    def answer(path, query):
        names = ("HourUTC", "SpotPriceEUR") if "Elspot" in path else ("TimeUTC", "DayAheadPriceEUR")
        times = pd.date_range(query["start"], query["end"], freq="h", inclusive="left")
        records = [dict(zip(names, (x.isoformat(), 7), strict=True), PriceArea="DK1") for x in times]
        return {"total": len(records), "records": records[int(query["offset"]) :][:30]}

    server.answer = answer
    keys = {"service": "energinet", "dataset": "day_ahead", "area": "DK1"}
    done = fetch(keys, dt.datetime(2025, 10, 1, tzinfo=dt.UTC), dt.date(2025, 9, 29))
    assert (done.status, done.added) == ("ok", 5 * 24)
    assert {(path[9:], query["timezone"]) for path, query in server.requests} == {
        ("Elspotprices", "UTC"),
        ("DayAheadPrices", "UTC"),
    }


def test_elexon_keeps_each_issue_of_a_forecast_and_turns_energy_into_power(server, fetch, tmp_path):
    issues = [{"publishTime": f"2026-10-20T0{x}:30:00Z", "generation": x} for x in (7, 3)]
    server.answer = in_turn({"data": [issue | {"startTime": "2026-10-21T12:00:00Z"} for issue in issues]})
    fetch({"service": "elexon", "dataset": "wind_forecast"})
    read = {"issued": "issued", "as_of": "2026-10-20T05:00Z"}
    assert list(windbid.read(tmp_path / "feed.csv", "value", **read)) == [3]
    server.answer = in_turn([{"halfHourEndTime": "2026-10-14T00:30:00", "quantity": 4.5}])
    fetch({"service": "elexon", "dataset": "unit_output", "area": "T_X-1", "file": "unit.csv"})
    assert (tmp_path / "unit.csv").read_text().endswith("2026-10-14T00:00:00Z,9.0,2026-10-20T11:00:00Z\n")


@pytest.mark.parametrize(
    ("archive", "issued"), [(None, []), ("previous_runs", ["19T19"]), ("single_runs", ["19T06"])]
)
def test_past_weather_counts_only_from_when_it_can_have_been_known(archive, issued, server, fetch, tmp_path):
    def answer(_, query):
        value = 1 if query["hourly"].endswith("day2") or "run" in query else 2
        hourly = {"time": ["2026-10-21T12:00", "2026-10-21T13:00"], query["hourly"]: [value, None]}
        return {"utc_offset_seconds": 0, "timezone": "GMT", "hourly": hourly}

    server.answer = answer
    assert fetch(WEATHER, dataset="cloud_cover", archive=archive, history_days=1).status == "ok"
    assert [x[8:13] for x in pd.read_csv(tmp_path / "feed.csv")["issued"]] == [*issued, "20T11"]


def test_a_revision_adds_a_row_and_overwrites_none(server, fetch, tmp_path):
    server.answer = in_turn(prices(1, 2), prices(1, 5, 3), prices(1, 2, 3))
    later = NOW + dt.timedelta(minutes=30)
    done = [fetch(CHARTS, now) for now in (NOW, later, later)]
    assert [(each.added, each.revised) for each in done] == [(2, 0), (1, 1), (0, 1)]
    file = tmp_path / "feed.csv"
    assert pd.read_csv(file)["value"].tolist() == [1, 2, 5, 3, 2]
    assert list(windbid.read(file, "value")) == [1, 2, 3]
    assert list(windbid.read(file, "value", issued="issued", as_of=later)) == [1, 5, 3]


def test_a_busy_service_is_asked_again_after_the_time_that_it_names(server, fetch):
    server.answer = in_turn((429, "", {"Retry-After": 0.3}), (503, ""), prices(1))
    started = time.monotonic()
    assert (fetch(CHARTS).added, len(server.requests)) == (1, 3)
    assert time.monotonic() - started >= 0.3


def test_a_long_pause_is_kept_across_fetches(server, fetch):
    server.answer = in_turn((429, "banned", {"Retry-After": 600}), prices(1))
    assert "429: banned; it asks for a pause of 600 s" in fetch(CHARTS).reason
    assert "asked for a pause" in fetch(CHARTS, NOW + dt.timedelta(minutes=9)).reason
    assert (fetch(CHARTS, NOW + dt.timedelta(minutes=11)).added, len(server.requests)) == (1, 2)


def trickle(handler):
    handler.reply(200, "", {"Content-Length": 10**6})
    while not handler.server.closing.wait(0.02):
        handler.wfile.write(b" ")


@pytest.mark.parametrize(
    ("reply", "reason", "requests"),
    [
        ((503, "<h1>Down</h1>"), "503: Down", 3),
        ((400, {"detail": "no such zone"}), "400: no such zone", 1),
        ((302, "", {"Location": "/elsewhere"}), "answered 302", 1),
        (lambda handler: handler.server.closing.wait(30), "did not answer in time", 1),
        (trickle, "did not answer in time", 1),
        ((200, "{", {"Content-Length": 99}), "cut short", 3),
        ('{"unix_seconds": [1', "cut short", 1),
        (prices(1, 2) | {"price": [9]}, "1 prices for 2 times", 1),
        ({"other": 1}, "not as expected", 1),
        (" " * 5000, "larger than the limit", 1),
        ("", None, 1),
        ((404, "no data"), None, 1),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_a_bad_or_empty_reply_leaves_the_file_alone(
    reply, reason, requests, server, fetch, tmp_path, monkeypatch
):
    monkeypatch.setattr("windbid.feeds.client.MAX_REPLY_BYTES", 4000)
    server.answer = in_turn(prices(1), reply)
    fetch(CHARTS)
    before = (tmp_path / "feed.csv").read_bytes()
    done = fetch(CHARTS, timeout_seconds=0.3 if "time" in str(reason)[-4:] else 60)
    assert (done.status, len(server.requests) - 1) == ("failed" if reason else "ok", requests)
    assert (reason or "") in (done.reason or "")
    assert (tmp_path / "feed.csv").read_bytes() == before


def test_what_a_failed_fetch_missed_is_asked_for_again(server, fetch):
    server.answer = in_turn(prices(1), (400, ""), prices(1))
    fetch(CHARTS)
    fetch(CHARTS, since=dt.date(2026, 5, 2))
    fetch(CHARTS)
    fetch(CHARTS)
    assert [query["start"] for _, query in server.requests[2:]] == ["2026-05-01", "2026-10-16"]


def test_another_file_or_series_is_never_written_into(server, fetch, tmp_path):
    server.answer = in_turn(prices(1))
    (tmp_path / "mine.csv").write_text("time,price\n")
    assert "is left alone" in fetch(CHARTS, file="mine.csv").reason
    fetch(CHARTS)
    assert "holds energy-charts day_ahead DE-LU" in fetch(CHARTS, area="DK1").reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (ENTSOE | {"dataset": "dayahead"}, "did you mean `day_ahead`"),
        (ENTSOE | {"area": "Germany"}, "EIC code"),
        (CHARTS | {"service": "entso-e"}, "did you mean `entsoe`"),
        (WEATHER | {"dataset": "rain", "archive": "historical_forecast"}, "no later knowledge"),
        (CHARTS | {"base_url": "http://127.0.0.1:1/api"}, "only a scheme and a host"),
    ],
)
def test_a_faulty_feed_is_refused_before_any_request(keys, message, server, tmp_path):
    feed = {"file": str(tmp_path / "feed.csv"), "base_url": server.url} | keys
    with pytest.raises(windbid.InputError, match=message):
        windbid.fetch(PLANT | {"feed": [feed]})
    assert not server.requests


def test_a_token_reaches_no_log(server, fetch, caplog):
    caplog.set_level(logging.DEBUG)
    server.answer = lambda _, query: (401, f"{'x' * 190} {query['securityToken']}")
    assert fetch(ENTSOE).reason.endswith("x ***")
    assert "securityToken=***" in caplog.text and "s3cr" not in caplog.text


OWN_SERVICE = """
from windbid.extend import Service, register_service

@register_service("scada")
class Scada(Service):
    def readings(self, feed, start, end, client):
        return client.get("/export", {"tag": feed.dataset}).readings("MW")
"""


def test_the_command_fetches_what_it_can_with_a_users_service_and_shows_no_token(server, tmp_path):
    def answer(path, query):
        if path == "/export":
            return "time,MW\n2026-10-20T00:00Z,3\n2026-10-20T01:00Z,4\n"
        tag = "Acknowledgement_MarketDocument"
        return f"<{tag}><Reason><text>Bad token {query}</text></Reason></{tag}>"

    server.answer = answer
    feeds = [
        ENTSOE | {"file": "data/spot.csv"},
        {"service": "scada", "dataset": "farm", "file": "data/farm.csv"},
    ]
    case = {"feed": [feed | {"base_url": server.url} for feed in feeds]}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case))
    (tmp_path / "scada.py").write_text(OWN_SERVICE)
    done = run_windbid("fetch", tmp_path / "case.toml", "--load", tmp_path / "scada.py")
    assert (done.returncode, "Bad token" in done.stderr) == (1, True)
    assert list(windbid.read(tmp_path / "data" / "farm.csv", "value")) == [3, 4]
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert "s3cr" not in done.stdout + done.stderr + written.decode(errors="replace")


def test_wind_on_land_alone_is_not_stored_as_all_wind(server, fetch):
    land = {"psrType": "Wind Onshore", "quantity": 5, "publishTime": "2026-10-20T10:00:00Z"}
    server.answer = in_turn({"data": [land | {"startTime": "2026-10-20T09:00:00Z"}]})
    added = [
        fetch({"service": "elexon", "dataset": x}, file=f"{x}.csv").added for x in ("wind_onshore", "wind")
    ]
    assert added == [1, 0]


def test_rows_that_are_chosen_otherwise_are_another_series(server, fetch):
    row = {"startTime": "2026-10-20T09:00:00Z", "settlementDate": "2026-10-20", "price": 5, "volume": 1}
    server.answer = in_turn({"data": [row | {"dataProvider": x} for x in ("APXMIDP", "N2EXMIDP")]})
    index = {"service": "elexon", "dataset": "market_index"}
    assert fetch(index).added == 1
    assert "holds elexon market_index" in fetch(index, where={"dataProvider": "N2EXMIDP"}).reason
