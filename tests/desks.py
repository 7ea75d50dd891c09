"""The plant of `trading_days` in files, as an unattended run finds them at some time."""

import sqlite3
import sys
from contextlib import closing

import pandas as pd
import tomli_w

import windbid

import trading_days

ALERT = [sys.executable, "-S", "-c", "import sys; open('alerts.txt', 'a').write(sys.stdin.read())"]

ALONE = {"auction": None, "uncertainty.ida2": None, "uncertainty.ida3": None}
"""With the day-ahead auction alone."""


class Site:
    def __init__(self, folder, overrides=None, data=None):
        self.folder, self.case, self.book = folder, folder / "case.toml", folder / "book"
        self.data = trading_days.history() if data is None else data
        self.publish()
        changes = {"uncertainty.*.series.*.file": "history.csv", "desk.alert": ALERT} | (overrides or {})
        self.case.write_text(tomli_w.dumps(trading_days.case(self.data, changes).document()))

    def publish(self, now=None, without=()):
        """The history as it stands at that time, less these columns' last two days."""
        data = self.data.copy()
        if now is not None:
            now = pd.Timestamp(now, tz="UTC")
            data = data.mask(trading_days.published(data) > now)
            data.loc[now.floor("D") :, list(without)] = float("nan")
        data.to_csv(self.folder / "history.csv", index_label="time_utc")

    def meter(self, until, battery_mw=0.0):
        """The farm never stops, and the battery keeps one power."""
        wind = self.data["wind"][self.data.index < pd.Timestamp(until, tz="UTC")]
        readings = pd.DataFrame({"net_mw": wind + battery_mw, "w_mw": wind, "b_mw": battery_mw})
        readings.to_csv(self.folder / "meter.csv", index_label="time_utc")

    def run(self, now, without=(), **options):
        """A run on what was published by then."""
        self.publish(now, without)
        return [step[1:] for step in windbid.run(self.case, self.book, now=now, **options).steps]

    def alerts(self):
        file = self.folder / "alerts.txt"
        return file.read_text() if file.exists() else ""

    def bids(self, day, auction):
        return pd.read_csv(self.book / "orders" / f"{day}-{auction}-bids.csv")


def contents(book):
    """All that a book's folder says of the trading."""
    with closing(sqlite3.connect(book / "book.sqlite")) as sql:
        tables = {
            name: sorted(sql.execute(f"SELECT * FROM {name}"))
            for name in ("steps", "arrays", "alerts", "outbox")
        }
    files = [*(book / "orders").glob("[!.]*"), *book.glob("*.csv")]
    return tables | {path.name: path.read_bytes() for path in files}
