"""The hybrid plant on paper for a week with a clock change: python benchmarks/unattended.py PART [DIR]

PART is one of these. The last three use the book that `week` leaves in DIR.
  week      run the week
  backtest  compare its statement with `backtest --carry`
  killed    run it again in pairs that are killed at random, and compare the books
  times     time a run with nothing due, and a statement of a year
"""

import datetime as dt
import json
import random
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd

from measure import WINDBID, run

DAYS = ("--from", "2025-03-27", "--to", "2025-04-02")


def command(folder, book):
    span = ("--since", "2025-03-26T00:00", "--now", "2025-04-03T01:00")
    return [*WINDBID, "run", folder / "case.toml", "--book", folder / book, "--paper", *span]


def week(folder):
    run(*WINDBID, "example", "hybrid", folder)
    print(f"the week took {run(*command(folder, 'book')).seconds:.0f} s")


def backtest(folder):
    print(run(*WINDBID, "statement", folder / "book", *DAYS, "--out", folder / "statement").output)
    run(*WINDBID, "backtest", folder / "case.toml", *DAYS, "--carry", "--out", folder / "backtest")
    tested = pd.read_csv(folder / "backtest" / "backtest.csv").query("strategy == 'stochastic'")
    stated = pd.read_csv(folder / "statement" / "days.csv")
    apart = stated["realised_profit"].to_numpy() - tested["profit"].to_numpy()
    print(f"over {len(apart)} days, statement and backtest differ by at most {abs(apart).max():.2g} a day")


def contents(book):
    with closing(sqlite3.connect(book / "book.sqlite")) as sql:
        tables = [
            sorted(sql.execute(f"SELECT * FROM {name}")) for name in ("steps", "arrays", "alerts", "outbox")
        ]
    return tables, {path.name: path.read_bytes() for path in book.glob("orders/[!.]*")}


def killed(folder):
    kills, quiet = 0, {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    while True:
        pair = [subprocess.Popen(command(folder, "killed"), **quiet) for _ in range(2)]
        with suppress(subprocess.TimeoutExpired):
            pair[0].wait(random.uniform(5, 50))
        for process in pair:
            process.kill()
            kills += process.wait() < 0
        with closing(sqlite3.connect(folder / "killed" / "book.sqlite")) as sql:
            if sql.execute("SELECT * FROM facts WHERE name = 'clock'").fetchone():
                break
    print(f"after {kills} kills, the same book: {contents(folder / 'killed') == contents(folder / 'book')}")


def times(folder):
    run(*command(folder, "book"))
    print(f"a run with nothing due: {min(run(*command(folder, 'book')).seconds for _ in range(5)):.2f} s")
    year = shutil.copytree(folder / "book", folder / f"year-{time.time_ns()}")
    with closing(sqlite3.connect(year / "book.sqlite")) as sql, sql:
        rows = sql.execute("SELECT * FROM steps WHERE day BETWEEN ? AND ?", DAYS[1::2]).fetchall()
        for weeks in range(1, 53):
            later = [
                (str(dt.date.fromisoformat(day) - dt.timedelta(weeks=weeks)), *rest) for day, *rest in rows
            ]
            sql.executemany("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?, ?, ?)", later)
    done = run(*WINDBID, "statement", year, "--from", "2024-04-03", "--to", DAYS[-1], "--out", year / "out")
    days = json.loads((year / "out" / "summary.json").read_text())["days_settled"]
    print(f"a statement of {days} days, with its page: {done.seconds:.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (week, backtest, killed, times)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](Path(sys.argv[2] if len(sys.argv) > 2 else "build/unattended"))
