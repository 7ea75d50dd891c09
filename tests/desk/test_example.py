"""The example with feeds, against a server of our own."""

import pandas as pd

import windbid


def test_the_live_example_fetches_its_history_and_trades_on_paper(server, tmp_path):
    windbid.example("unattended", tmp_path)
    history = pd.read_csv(tmp_path / "history.csv", comment="#", index_col=0, parse_dates=True)
    history = history["2025-04-25":"2025-06-12"].resample("h").mean()
    history[["wind_mw"]].rename(columns={"wind_mw": "farm_mw"}).to_csv(tmp_path / "readings.csv")
    times = [f"{time:%Y-%m-%dT%H:%M}" for time in history.index]

    def answer(path, query):
        if path == "/price":
            seconds = [int(time.timestamp()) for time in history.index]
            return {"unix_seconds": seconds, "price": list(history["day_ahead_eur_mwh"])}
        if path == "/v1/forecast":
            speed = list(4 + history["wind_forecast_mw"] / 3)
            return {"utc_offset_seconds": 0, "hourly": {"time": times, query["hourly"]: speed}}
        prices = zip(times, history["up_eur_mwh"], strict=True)
        return {"records": [{"TimeUTC": x, "PriceArea": "DK1", "ImbalancePriceEUR": y} for x, y in prices]}

    server.answer = answer
    small = {"uncertainty.*.keep": 2, "delivery.period_minutes": 60}
    local = small | {"feed.*.base_url": server.url, "desk.alert": None}
    replay = {"paper": True, "since": "2025-06-10T00:00", "now": "2025-06-12T01:00"}
    windbid.run(tmp_path / "live.toml", tmp_path / "book", overrides=local, **replay)
    status = windbid.status(tmp_path / "book")
    assert (status.attention, list(status.feeds["state"]), len(status.month.days)) == ([], ["ok"] * 3, 1)
    assert "NOR_QH_DA_1-20250610" in (tmp_path / "book" / "orders" / "2025-06-11-day_ahead.json").read_text()
    for name in ("crontab", "windbid.service"):
        assert "windbid run live.toml --book live" in (tmp_path / name).read_text()
