"""`run --paper` earns what `backtest --carry` does, however it is started and stopped."""

import itertools
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from desks import ALONE, Site, contents

import windbid
from windbid.desk.book import Book, open_book

import trading_days
from support import WINDBID

DAYS = ("2025-01-09", "2025-01-10")
REPLAY = {"paper": True, "since": "2025-01-08T00:00", "now": "2025-01-11T01:00"}
COLUMN = {"file": "history.csv", "column": "fcr"}
RESERVE = {"direction": "up", "price": COLUMN, "max_mw": 1, "assets": ["b"], "closes": "D-1 07:30"}
BALANCING_MARKETS = {
    "reserve_product": [RESERVE | {"name": "fcr"}, RESERVE | {"name": "low", "direction": "down"}],
    "continuous": {"price": COLUMN | {"column": "ida2"}, "fee": 1},
    "balancing_energy": [
        {"name": "mfrr", "up_price": COLUMN | {"column": "up"}, "up_activated": 1, "margin": 1}
    ],
}


def assert_equals_backtest(site, days):
    statement, backtest = windbid.statement(site.book, *days), windbid.backtest(site.case, *days, carry=True)
    profit = backtest.by_day()
    assert statement.days["realised_profit"].tolist() == pytest.approx(list(profit["stochastic"]), abs=1e-5)
    assert statement.days["forecast_profit"].tolist() == pytest.approx(list(profit[backtest.reference]))
    expected = backtest.by_day("expected_profit")["stochastic"]
    assert statement.days["expected_profit"].tolist() == pytest.approx(list(expected))
    return statement


def test_days_around_a_clock_change_earn_what_a_backtest_does(tmp_path):
    data = trading_days.history(pd.date_range("2025-10-18", "2025-10-29", freq="h", tz="UTC"))
    data["ida3"] = data["ida3"].fillna(data["ida2"]).mask(data.index.day == 27)
    changes = {"delivery.timezone": "Europe/Berlin", "auction.*.impact": 0.5, "battery.b.final_value": 30}
    site = Site(tmp_path, changes, data)
    windbid.run(site.case, site.book, paper=True, since="2025-10-24T00:00", now="2025-10-28T01:00")
    statement = assert_equals_backtest(site, ("2025-10-25", "2025-10-27"))
    assert site.bids("2025-10-26", "day_ahead")["period"].max() == 25
    assert any("ida3 has no prices" in note for note in statement.warnings)


def test_reserve_auctions_and_energy_bids_are_traded_too(tmp_path):
    site = Site(tmp_path, ALONE | BALANCING_MARKETS)
    windbid.run(site.case, site.book, **REPLAY)
    by_source = assert_equals_backtest(site, DAYS).by_source
    assert all(by_source[source] > 0 for source in ("reserve_product.low", "balancing_energy.mfrr"))
    assert set(site.bids(DAYS[0], "fcr")["market"]) == {"fcr", "low"}


def test_gate_by_gate_on_what_was_published_by_then_it_earns_the_same(tmp_path):
    site = Site(tmp_path)
    gates = list(itertools.product(("08", "09", "10"), ("10:00", "12:00", "22:00")))[:7]
    for now in [*(f"2025-01-{day} {clock}" for day, clock in gates), "2025-01-11 01:00"]:
        site.run(now, paper=True)
    site.publish()
    assert_equals_backtest(site, DAYS)
    assert site.alerts() == "" and not windbid.status(site.book, report=False).needs_attention


class Killed(BaseException):
    pass


def test_killed_after_any_write_it_ends_with_the_same_book(tmp_path, monkeypatch):
    site, replay = Site(tmp_path), REPLAY | {"since": "2025-01-09T00:00", "now": "2025-01-11T00:00"}
    windbid.run(site.case, tmp_path / "whole", **replay)
    seen = set()

    def dying(write):
        def once(book, *arguments):
            write(book, *arguments)
            if (place := (write.__name__, *map(str, arguments[:3]))) not in seen:
                seen.add(place)
                raise Killed

        return once

    for name in ("add", "mark_written", "drop_arrays"):
        monkeypatch.setattr(Book, name, dying(getattr(Book, name)))
    for _ in range(200):
        try:
            windbid.run(site.case, site.book, **replay)
            break
        except Killed:
            pass
    assert len(seen) > 20
    assert contents(site.book) == contents(tmp_path / "whole")


def test_two_commands_at_once_and_a_killed_one_end_with_the_same_book(tmp_path):
    site = Site(tmp_path, ALONE)
    windbid.run(site.case, tmp_path / "whole", **REPLAY)
    arguments = [
        "run",
        site.case,
        "--book",
        site.book,
        "--paper",
        "--since",
        REPLAY["since"],
        "--now",
        REPLAY["now"],
    ]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*WINDBID, *arguments], **quiet) as first:
        while first.poll() is None and not any(site.book.glob("orders/*.json")):
            time.sleep(0.01)
        time.sleep(random.uniform(0, 0.5))
        first.kill()
    with (
        subprocess.Popen([*WINDBID, *arguments], **quiet) as one,
        subprocess.Popen([*WINDBID, *arguments], **quiet) as two,
    ):
        assert (one.wait(), two.wait()) == (0, 0)
    assert contents(site.book) == contents(tmp_path / "whole")

    before = (site.book / "book.sqlite").read_bytes()
    code = (
        "import atexit, sys, windbid.cli; atexit.register(lambda: print('numpy' in sys.modules)); "
        "windbid.cli.main()"
    )
    again = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    assert again.stdout.split("\n")[:2] == ["Nothing is due.", "False"]
    assert (site.book / "book.sqlite").read_bytes() == before


def test_a_revised_price_settles_the_day_again_under_the_plant_that_it_had(tmp_path):
    site = Site(tmp_path, ALONE)
    windbid.run(site.case, site.book, **REPLAY)
    before = windbid.statement(site.book, *DAYS)
    later = {"paper": True, "now": "2025-01-11T01:30", "overrides": {"wind.w.support.premium": 70}}
    assert not windbid.run(site.case, site.book, **later).steps
    site.data.loc[DAYS[0], ["up", "down"]] += [10, -10]
    site.publish()
    windbid.run(site.case, site.book, **later)
    after = windbid.statement(site.book, *DAYS)
    imbalance_mwh = before.days.loc[0, ["surplus_mwh", "shortfall_mwh"]].sum()
    assert before.realised_profit - after.realised_profit == pytest.approx(10 * imbalance_mwh)
    assert after.revisions["realised_profit"].tolist() == [
        x.days["realised_profit"][0] for x in (before, after)
    ]


def test_the_owners_of_a_month_add_up_to_the_cent(tmp_path):
    site = Site(tmp_path, ALONE | {"wind.w.owner": "=Farm", "battery.b.owner": "Store"})
    windbid.run(site.case, site.book, **REPLAY)
    with open_book(site.book) as book, book.transaction():
        first = book.entries("settle", *DAYS)[0]
        for day, scale in zip(
            pd.date_range("2025-01-11", "2025-01-31"), np.linspace(0.31, 1.7, 21), strict=True
        ):
            owners = [[*row[:2], row[2] * scale] for row in first.data["owners"]]
            data = first.data | {"realised_profit": first.data["realised_profit"] * scale, "owners": owners}
            book.add(day.date(), "settle", "", first.at, "settled", "", data)
    windbid.statement(site.book, "2025-01-01", "2025-01-31", tmp_path / "out")
    owners, days = (pd.read_csv(tmp_path / "out" / name) for name in ("owners.csv", "days.csv"))
    assert (len(days), set(owners["owner"])) == (23, {"'=Farm", "Store"})
    assert (100 * owners["profit"]).round().sum() == round(100 * days["realised_profit"].sum())
    assert "By owner" in (tmp_path / "out" / "report.html").read_text()


def test_a_book_is_kept_to_its_plant_its_kind_and_its_format(tmp_path):
    site, quiet = Site(tmp_path), {"now": "2025-01-08T01:00"}
    windbid.run(site.case, site.book, paper=True, **quiet)
    for options, message in (
        ({}, "is a book of paper trades"),
        ({"since": "2025-01-07"}, "only --paper"),
        ({"paper": True, "since": "2025-01-07"}, "when this book began"),
        ({"paper": True, "overrides": {"name": "other"}}, "this one has other"),
        ({"paper": True, "overrides": {"desk.area": "DE"}}, "grid operator"),
    ):
        with pytest.raises(windbid.InputError, match=message):
            windbid.run(site.case, site.book, **quiet, **options)
    file = shutil.copytree(site.book, tmp_path / "copy") / "book.sqlite"
    for content, message in (
        (file.read_bytes()[:60] + (2).to_bytes(4, "big") + file.read_bytes()[64:], "has format 2"),
        (b"my notes" * 100, "not a book"),
    ):
        file.write_bytes(content)
        with pytest.raises(windbid.InputError, match=message):
            windbid.run(site.case, file.parent, paper=True, **quiet)
        assert file.read_bytes() == content
